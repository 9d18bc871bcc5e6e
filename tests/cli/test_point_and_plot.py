import io
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import rasterio
from matplotlib.quiver import Barbs
from PIL import Image

from bcdg_core import open_run
from bcdg_core.base.errors import InputError
from bcdg_core.grids.catalog import save_grid
from bcdg_core.grids.geometry import Box, Geometry
from bcdg_core.io.netcdf import write_netcdf
from bcdg_core.results import maps
from bcdg_core.results.maps import scene_of
from bcdg_core.results.open_run import copy_as_netcdf
from bcdg_core.results.palettes import PALETTES
from tests.archives import bcdg, publish_hours
from tests.grids import make_grid
from tests.runs import CYCLE, GEOMETRIES, forecast_message, write_run


def place(column, row):
    return [float(angle) for angle in GEOMETRIES["lambert"].place(column, row)]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = write_run(tmp_path_factory.mktemp("out"))
    error = forecast_message("temp", np.full((20, 30), 1.8), 6, kind="error")
    (folder / "ds.utemp.bin").write_bytes(error)
    copy_as_netcdf(folder / "ds.temp.bin", folder / "temp.nc")
    (folder / "cut.grb2").write_bytes(error[:-20])
    (folder / "cut.nc").write_bytes((folder / "temp.nc").read_bytes()[:500])
    (folder / "empty").mkdir()
    return folder


def test_point_prints_the_nearest_gridpoints_series(run, capsys):
    bcdg("point", run, *place(3.4, 9.6))
    table = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col="time")
    assert list(table.index) == ["2024-01-15T18:00Z", "2024-01-15T21:00Z", "2024-01-16T00:00Z"]
    assert list(table) == ["temp_f", "max_temp_f", "wind_dir_deg", "temp_error_f"]
    expected = [[29, np.nan, 270, 1.8], [32, np.nan, np.nan, np.nan], [35, 90, np.nan, np.nan]]
    np.testing.assert_allclose(table, expected, atol=0.1)


def test_point_takes_flags_elements_and_longitudes_to_360(run, capsys):
    lat, lon = place(3, 10)
    bcdg("point", run, "--lat", lat, "--lon", lon + 360, "--elements", "Wind_Dir")
    assert capsys.readouterr().out == "time,wind_dir_deg\n2024-01-15T18:00Z,270.0\n"


def test_point_reads_netcdf_too(run, tmp_path, capsys):
    write_netcdf([open_run(run / "temp.nc").temp[0]], tmp_path / "one.nc")
    for file, expected in ((run / "temp.nc", [29, 32, 35]), (tmp_path / "one.nc", [29])):
        bcdg("point", file, *place(3, 10))
        table = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col="time")
        assert table.index[0] == "2024-01-15T18:00Z"
        np.testing.assert_allclose(table["temp_f"], expected, atol=0.1)


@pytest.mark.parametrize("name", [".", "ds.temp.bin", "temp.nc"])
def test_a_field_is_found_by_element_and_time(run, name):
    field = scene_of(run / name, "temp", CYCLE + timedelta(hours=9), None, None).field
    assert field[10, 3] == pytest.approx(32, abs=0.1)


def test_plot_draws_a_run_with_its_stations(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bcdg("plot", run)
    assert (0xE0, 0, 0x1B) in {colour for _, colour in Image.open("temp.png").getcolors(2**20)}


def test_plot_leaves_a_users_own_stations_csv_alone(run, tmp_path):
    (tmp_path / "temp.nc").write_bytes((run / "temp.nc").read_bytes())
    (tmp_path / "stations.csv").write_text("station,lat,lon,temp_c\nA,40,-100,5\n")
    bcdg("plot", tmp_path / "temp.nc", "-o", tmp_path / "map.png")
    assert (tmp_path / "map.png").is_file()


def test_plot_draws_a_grid_files_terrain(tmp_path):
    save_grid(make_grid(terrain=np.indices((40, 50))[0] * 50), tmp_path / "grid.nc")
    bcdg("plot", tmp_path / "grid.nc", "-o", tmp_path / "map.png")
    column = np.asarray(Image.open(tmp_path / "map.png"))[200:1200, 500]
    assert len(np.unique(column, axis=0)) > 30


def test_a_parameter_that_bcdg_does_not_make_is_read_as_it_is(samples):
    path = samples / "grib2" / "ndfd_conus_ds.minrh.bin"
    with rasterio.open(path) as source:
        by_gdal = source.read(1, masked=True).filled(np.nan)
    (field,) = open_run(path).data_vars.values()
    assert field.long_name == "GRIB2 parameter 0/1/198"
    assert (field[0].min(), field[0].max()) == pytest.approx(
        (np.nanmin(by_gdal), np.nanmax(by_gdal))
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["point", ".", 0, 0], "off the grid"),
        (["point", ".", -104, 40], "not a latitude and a longitude"),
        (["point", "ds.temp.bin", *place(0, 0)], "has no values"),
        (["point", "empty", 40, -104], r"holds no ds\.\*\.bin"),
        (["point", ".", 40, -104, "--elements", "fog"], "has no 'fog'; it has temp, max_temp"),
        (["plot", ".", "--region", "0,40,10,50"], "the region is off the grid"),
        (["plot", ".", "--region", "-104,40"], "does not fit --region WEST,SOUTH,EAST,NORTH"),
        (["plot", "nothing"], "no such file"),
        (["plot", "stations.csv"], "holds no GRIB2 message"),
        (["plot", "cut.grb2"], "cut off"),
        (["plot", "cut.nc"], "cut off"),
        (["plot", "temp.nc", "--time", "2024-01-15T20:00"], "the nearest is 2024-01-15T21:00Z"),
        (["plot", "temp.nc", "-o", "temp.nc"], r"must end in \.png"),
    ],
)
def test_a_mistake_is_named(run, words, message, monkeypatch):
    monkeypatch.chdir(run)
    with pytest.raises(InputError, match=message):
        bcdg(*words)


@pytest.fixture
def drawn(monkeypatch, tmp_path):
    """Runs `bcdg plot`, and gives the axes of the map and of its legend."""
    figures, composite = [], maps._composite
    monkeypatch.setattr(
        maps, "_composite", lambda f, *rest: figures.append(f) or composite(f, *rest)
    )

    def drawn(*words):
        bcdg("plot", *words, "-o", tmp_path / "map.png")
        return figures[-1].axes[:2]

    return drawn


def test_barbs_point_where_the_wind_blows_within_a_region(tmp_path, drawn):
    polar = GEOMETRIES["polar-date-line"]  # where north leans far from the map's
    for name, file, value in (("wind_speed", "wspd", 25), ("wind_dir", "wdir", 180)):
        message = forecast_message(name, np.full(polar.shape, float(value)), 6, polar)
        (tmp_path / f"ds.{file}.bin").write_bytes(message)
    axes, _ = drawn(tmp_path / "ds.wspd.bin", "--region", "178,52,-176,56")
    assert 8 < axes.get_xlim()[1] < 16
    (barbs,) = (each for each in axes.collections if isinstance(each, Barbs))
    np.testing.assert_allclose(np.hypot(barbs.u, barbs.v), 25, atol=0.1)
    # On this projection the meridian of 179° W leans 29° towards that of 150° W.
    assert np.degrees(np.arctan2(barbs.u, barbs.v)).mean() == pytest.approx(29, abs=1)


def test_a_legend_is_in_metric_units_or_names_flight_categories(tmp_path, drawn):
    archive = publish_hours(tmp_path, [0], ceiling=800, visibility=10)
    _, bar = drawn(archive, "--units", "metric")
    ticks = {label.get_text(): label.get_position()[0] for label in bar.get_xticklabels()}
    assert ticks["10"] == pytest.approx(PALETTES["temperature"].stops.index(50))
    _, bar = drawn(archive, "--element", "flight_category")
    assert [label.get_text() for label in bar.get_xticklabels()] == ["LIFR", "IFR", "MVFR", "VFR"]


def test_latitudes_and_longitudes_are_drawn_where_gdal_puts_them(samples, drawn):
    path = samples / "model" / "gfs_2026072918_tmp2m.grib2"
    field = scene_of(path, None, None, Box(-110, 35, -100, 42), None).field
    column, row = np.rint(Geometry.from_field(field).position(39.5, -106.0)).astype(int)
    with rasterio.open(path) as source:
        (celsius,) = next(source.sample([(-106.0, 39.5)]))
    assert field[row, column] == pytest.approx(celsius * 1.8 + 32, abs=0.3)

    axes, _ = drawn(samples / "model" / "gfs.t12z.pgrbf120.2p5deg.grib2", "--element", "wind")
    assert any(isinstance(each, Barbs) for each in axes.collections)


def test_a_models_levels_are_told_apart(samples):
    model = open_run(samples / "model" / "nam.t00z.awp21100.tm00.grib2")
    assert 5000 < model.gh_500hpa.mean() < 6000 and 1200 < model.gh_850hpa.mean() < 1700
