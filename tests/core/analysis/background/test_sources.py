"""Reading models, and choosing among them. The made-up ones lie over a flat grid."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bcdg_core.analysis.background import Background, NoBackground
from bcdg_core.base.elements import ELEMENTS, UNLIMITED_CEILING_FT, elements_of
from bcdg_core.base.times import HOUR, utc
from bcdg_core.grids import Geometry, load_grid
from tests.grids import make_grid
from tests.model_files import GLOBE, LAMBERT, write_model

NOON = utc("2024-01-15T12:00Z")
GRID = make_grid(shape=(20, 24), spacing_m=10_000.0)
LAT, LON = GRID.geometry.places()
KNOTS = 3600 / 1852
TEMP = ("temp", "2m")


def guess(sources, name="temp", time=NOON, grid=GRID, **options):
    return Background(sources, **options).guess(ELEMENTS[name], time, grid)


def values(sources, name="temp", *more, **options):
    return guess(sources, name, *more, **options).field.on_grid


@pytest.fixture
def model(tmp_path):
    def write(fields, hours=0, cycle=NOON, *grid, **keys):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.grb2"
        return write_model(path, cycle, hours, fields, *grid, **keys)

    return write


def test_between_two_forecasts_the_value_is_linear_in_time(model):
    files = [model({TEMP: 273.15}, 0), model({TEMP: 288.15}, 3)]
    np.testing.assert_allclose(values(files, "temp", NOON + HOUR), 41, atol=0.01)


def test_analyses_of_two_cycles_are_interpolated_too(model):
    files = [model({TEMP: 273.15}), model({TEMP: 283.15}, cycle=NOON + 6 * HOUR)]
    np.testing.assert_allclose(values(files, "temp", NOON + 3 * HOUR), 41, atol=0.01)


def test_fog_is_not_interpolated_in_time(model):
    files = [model({("visibility", "surface"): m}, hours) for hours, m in ((0, 160.9), (3, 24e3))]
    np.testing.assert_allclose(values(files, "visibility", NOON + HOUR), 0.1, atol=1e-3)


def test_a_field_of_another_time_is_refused(model):
    files = [model({TEMP: 273.15})]
    assert guess(files, "temp", NOON + HOUR).notes == ()
    with pytest.raises(NoBackground, match="valid at 2024-01-15T12:00Z, not at 2024-01-15T14:00Z"):
        guess(files, "temp", NOON + 2 * HOUR)


def test_the_newest_cycle_is_taken_but_none_after_the_run(model):
    files = [model({TEMP: 273.15 + age}, 1 + age, NOON - age * HOUR) for age in (-1, 0, 1)]
    assert guess(files, "temp", NOON + HOUR, latest_cycle=NOON).cycle == NOON
    with pytest.raises(NoBackground, match="later than the run"):
        guess(files[:1], "temp", NOON + HOUR, latest_cycle=NOON)


def test_the_finer_model_is_taken_and_the_other_when_it_is_damaged(model):
    coarse = model({TEMP: 270}, 0, NOON, GLOBE, generatingProcessIdentifier=96)
    fine = model({TEMP: 280}, generatingProcessIdentifier=83)
    assert guess([coarse, fine]).model == "HRRR"
    fine.write_bytes(fine.read_bytes()[:-10])
    assert guess([coarse, fine]).model == "GFS"
    assert "cut off" in Background([coarse, fine]).problems[0]


def test_a_published_grid_is_no_model(model, tmp_path):
    with pytest.raises(NoBackground):
        guess([model({TEMP: 280}).rename(tmp_path / "ds.temp.bin")])


def test_a_model_that_lies_elsewhere_is_refused(model):
    europe = {"Ni": 5, "Nj": 5, "north": 50.0, "south": 46.0, "west": 6.0, "east": 10.0}
    with pytest.raises(NoBackground, match="does not cover"):
        guess([model({TEMP: 280}, 0, NOON, europe)])


def test_a_global_model_has_no_seam_at_the_prime_meridian(model):
    geometry = Geometry("lambert", 50.0, 0.0, 49.0, -3.0, 20, 24, 20_000.0)
    grid = GRID.part(slice(None), slice(None), geometry)
    files = [model({TEMP: lambda lat, lon: 273.15 + lon / 10}, 0, NOON, GLOBE)]
    expected = 32 + 0.18 * geometry.places()[1]
    np.testing.assert_allclose(values(files, "temp", NOON, grid), expected, atol=0.01)


def test_winds_along_the_grid_are_turned_to_the_north(model):
    files = [model({("u", "10m"): 0.0, ("v", "10m"): 10.0}, 0, NOON, LAMBERT)]
    angle = np.radians(np.sin(np.radians(25)) * (LON + 95))  # of a tangent cone's meridians
    np.testing.assert_allclose(values(files, "wind_u"), 10 * KNOTS * np.sin(angle), atol=0.01)
    np.testing.assert_allclose(values(files, "wind_v"), 10 * KNOTS * np.cos(angle), atol=0.01)


def test_the_blends_speed_and_direction_give_components(model):
    files = [model({("speed", "10m"): 10.0, ("direction", "10m"): 270.0})]
    np.testing.assert_allclose(values(files, "wind_u"), 10 * KNOTS, atol=0.01)
    np.testing.assert_allclose(values(files, "wind_v"), 0, atol=0.01)


def test_humidity_gives_the_dew_point(model):
    files = [model({TEMP: 293.15, ("humidity", "2m"): 50.0})]
    np.testing.assert_allclose(values(files, "dewpoint"), 48.7, atol=0.1)  # 9.3 C, from a table


def test_ecmwfs_own_codes_and_units(model):
    fields = {TEMP: 273.15, ("geopotential", "surface"): 9806.65, ("ecmwf_cloud", "surface"): 0.4}
    files = [model(fields | {("ecmwf_precipitation", "surface"): 0.0254}, 6, centre=98)]
    valid = NOON + 6 * HOUR
    assert guess(files, "temp", valid).model == "ECMWF"
    # The model's ground is 1 km above ours, where it is warmer and half as wet.
    for name, expected in {"temp": 32 + 11.7, "sky_cover": 40, "qpf06": 0.5}.items():
        np.testing.assert_allclose(values(files, name, valid), expected, atol=0.01)


@pytest.mark.parametrize(
    ("reported", "feet"),
    [(1304.8, 1000), (304.8, 1000), (np.nan, UNLIMITED_CEILING_FT), (20e3, UNLIMITED_CEILING_FT)],
    ids=["above the sea", "above the ground", "a gap", "very high"],
)
def test_ceilings_as_models_write_them(model, reported, feet):
    plateau = make_grid(np.full((20, 24), 1000.0), spacing_m=10_000.0)
    files = [model({("height", "surface"): 1000.0, ("height", "ceiling"): reported})]
    np.testing.assert_allclose(values(files, "ceiling", NOON, plateau), feet, atol=1)


def test_a_periods_precipitation_is_the_difference_of_two_sums(model):
    files = [model({("precipitation", "surface"): mm}, h) for h, mm in ((6, 5.0), (12, 30.4))]
    end = NOON + 12 * HOUR
    np.testing.assert_allclose(values(files, "qpf06", end), 1.0, atol=1e-3)
    assert 80 < values(files, "pop06", end).min() < 100
    with pytest.raises(NoBackground, match="does not span the 6 hours"):
        guess(files[1:], "qpf06", end)


def test_extremes_come_from_the_periods_temperatures(model):
    files = [model({TEMP: 273.15 + c}, h) for h, c in ((0, 0), (6, 10), (12, 5), (18, 30))]
    np.testing.assert_allclose(values(files, "max_temp", NOON + 12 * HOUR), 50, atol=0.01)
    np.testing.assert_allclose(values(files, "min_temp", NOON + 12 * HOUR), 32, atol=0.01)


def era5():
    """Kelvin that falls by one for each degree north, rises by one for each degree east."""
    lat, lon = np.arange(45, 35, -0.25), np.arange(254, 266, 0.25)
    times = pd.date_range("2024-01-15T11:00", periods=3, freq="h")
    t2m = 273.15 + 40 - lat[:, None] + lon - 260 + np.array([5, 0, 5])[:, None, None]
    axes = {"valid_time": times, "latitude": lat, "longitude": lon}
    return xr.Dataset({"t2m": (list(axes), t2m, {"units": "K"})}, axes)


@pytest.mark.parametrize(
    "saved",
    [
        lambda d: d,
        lambda d: d.rename(valid_time="time", latitude="lat", longitude="lon", t2m="T2M"),
        lambda d: d.assign_coords(longitude=d.longitude - 360).sortby("latitude"),
        lambda d: d.transpose("longitude", "valid_time", "latitude"),
        lambda d: d.isel(valid_time=1).expand_dims(number=[0]),
        lambda d: d.assign(t2m=(d.t2m - 273.15).assign_attrs(units="degrees C")),
        lambda d: xr.concat([d.where(False), d], "expver"),
    ],
)
def test_fields_on_latitude_and_longitude_as_people_save_them(saved, tmp_path):
    saved(era5()).to_netcdf(tmp_path / "era5.nc")
    for source in (saved(era5()), tmp_path / "era5.nc"):
        np.testing.assert_allclose(values([source]), 32 + 1.8 * (140 - LAT + LON), atol=0.02)


def test_a_unit_that_is_no_temperature_costs_that_variable():
    dataset = era5()
    dataset = xr.Dataset({"d2m": dataset["t2m"].assign_attrs(units="furlongs"), **dataset})
    assert "d2m is in 'furlongs'" in Background([dataset]).problems[0]
    assert np.isfinite(values([dataset])).all()


def test_an_undeclared_fill_value_is_a_gap():
    dataset = era5()
    found = values([dataset.where(dataset["longitude"] < 260, -9999)])
    assert np.isnan(found[LON > -100]).all() and np.nanmin(found) > 20


def test_the_real_hrrr_gives_every_element(samples):
    files = sorted(samples.glob("model/hrrr.t0[12]z.wrfsfcf01.grib2"))
    conus, window = load_grid("conus"), (slice(900, 1030), slice(320, 410))
    idaho = conus.part(*window, conus.geometry.window(*window))
    # The ranges of the files' own fields, with a little room for the change of terrain
    ranges = {"temp": (58, 100), "dewpoint": (5, 52), "wind_speed": (0, 26), "wind_gust": (3, 36)}
    ranges |= {"sky_cover": (0, 60), "ceiling": (12_000, 45_000), "visibility": (48, 56)}
    ranges |= {"wind_u": (-16, 16), "wind_v": (-19, 10)}
    assert ranges.keys() >= {name for name in elements_of("hourly") if ELEMENTS[name].in_models}
    for name, (low, high) in ranges.items():
        found = guess(files, name, utc("2018-07-22T02:30Z"), idaho)
        known = found.field.on_grid[~np.isnan(found.field.on_grid)]
        assert found.model == "HRRR" and known.size > 2000
        assert low <= known.min() and known.max() <= high, name


@pytest.mark.parametrize(
    ("file", "time", "name"),
    [
        ("nam.t00z.awp21100.tm00.grib2", "2018-09-17T00:00Z", "NAM"),
        ("gfs.t12z.pgrbf120.2p5deg.grib2", "2011-01-15T12:00Z", "GFS"),
    ],
)
def test_real_coarse_models(samples, file, time, name):
    temp, dewpoint, speed = (
        guess([samples / "model" / file], element, utc(time))
        for element in ("temp", "dewpoint", "wind_speed")
    )
    assert temp.model == name
    assert (dewpoint.field.on_grid < temp.field.on_grid).all()
    assert 0 < speed.field.on_grid.mean() < 25
