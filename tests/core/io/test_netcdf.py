import tracemalloc
from dataclasses import replace

import metpy.xarray  # noqa: F401  (adds the accessor)
import numpy as np
import pytest
import xarray as xr

from bcdg_core.base.elements import ELEMENTS
from bcdg_core.io.netcdf import write_netcdf
from bcdg_core.results.open_run import copy_as_netcdf
from tests.grids import make_grid
from tests.runs import CYCLE, GEOMETRIES, forecast_message, gdal_places, write_run


def field_on(geometry, name="temp"):
    values = np.arange(geometry.rows * geometry.columns, dtype="f4").reshape(geometry.shape)
    values[0, 1] = np.nan
    grid = replace(make_grid(shape=geometry.shape), geometry=geometry)
    return grid.field(values, ELEMENTS[name], CYCLE)


@pytest.mark.parametrize("geometry", GEOMETRIES.values(), ids=GEOMETRIES)
def test_gdal_and_metpy_find_every_gridpoint_in_its_place(geometry, tmp_path):
    field = field_on(geometry)
    write_netcdf([field], tmp_path / "temp.nc")
    lat, lon = geometry.place(*np.indices(geometry.shape)[::-1])

    parsed = xr.load_dataset(tmp_path / "temp.nc").metpy.parse_cf("temp")
    parsed = parsed.metpy.assign_latitude_longitude()
    by_metpy = parsed.values, parsed.latitude.values, parsed.longitude.values
    for values, read_lat, read_lon in (gdal_places(tmp_path / "temp.nc"), by_metpy):
        np.testing.assert_array_equal(values, field)
        np.testing.assert_allclose(read_lat, lat, atol=1e-5)
        np.testing.assert_allclose((read_lon - lon + 180) % 360, 180, atol=1e-5)


def test_metpy_understands_every_unit(tmp_path):
    write_netcdf([field_on(GEOMETRIES["lambert"], name) for name in ELEMENTS], tmp_path / "all.nc")
    ten = xr.load_dataset(tmp_path / "all.nc").isel(y=0, x=10).metpy.quantify()
    expected = {"temp": (260.928, "K"), "wind_gust": (5.1444, "m/s"), "ceiling": (3.048, "m")}
    expected |= {"visibility": (16.0934, "km"), "qpf06": (254, "mm"), "pop06": (0.1, "")}
    for name, (value, unit) in expected.items():
        assert ten[name].data.m_as(unit) == pytest.approx(value, rel=1e-4)
    assert ten.time == np.datetime64("2024-01-15T12:00")


def test_a_series_keeps_its_values_times_cycle_and_periods(tmp_path):
    run = write_run(tmp_path)
    copy_as_netcdf(run / "ds.temp.bin", tmp_path / "temp.nc")
    copy_as_netcdf(run / "ds.maxt.bin", tmp_path / "max.nc")
    temp, maximum = xr.load_dataset(tmp_path / "temp.nc"), xr.load_dataset(tmp_path / "max.nc")

    np.testing.assert_allclose(temp.temp[:, 10, 3], [29, 32, 35], atol=0.091)
    assert list((temp.time - temp.cycle) / np.timedelta64(1, "h")) == [6, 9, 12]
    assert gdal_places(tmp_path / "temp.nc")[0][10, 3] == temp.temp[0, 10, 3]
    assert maximum.max_temp.cell_methods == "time: maximum"
    period = np.array([["2024-01-15T12", "2024-01-16T00"]], "datetime64[ns]")
    np.testing.assert_array_equal(maximum.time_bounds, period)


def test_a_series_is_never_in_memory_whole(tmp_path):
    geometry = replace(GEOMETRIES["lambert"], rows=200, columns=300, spacing_m=2500.0)
    values = np.zeros(geometry.shape, np.float32)
    messages = [forecast_message("temp", values, hour, geometry) for hour in range(40)]
    (tmp_path / "ds.temp.bin").write_bytes(b"".join(messages))

    tracemalloc.start()
    copy_as_netcdf(tmp_path / "ds.temp.bin", tmp_path / "temp.nc")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()

    assert peak < 20 * values.nbytes
