import pickle
import shutil

import metpy.calc
import numpy as np
import pytest
from metpy.units import units

from bcdg_core import BcdgError, open_archive, open_run
from bcdg_core.grids import load_grid
from bcdg_core.io.grib.reading import Message
from bcdg_core.results.series import find_grid
from tests.archives import GRID, HOUR, START, by_gdal, publish, publish_hours
from tests.runs import gdal_places


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    out = tmp_path_factory.mktemp("out")
    publish_hours(out, [0, 1])
    return publish_hours(out, [3], dewpoint=20, wind_speed=20, ceiling=800, visibility=10)


def test_hours_are_evenly_spaced_and_a_missing_run_is_a_gap(archive):
    hours = open_archive(archive)
    assert list(hours.time.dt.hour) == [7, 8, 9, 10]
    assert list(hours.temp.isnull().all(["y", "x"])) == [False, False, True, False]
    assert list(hours.dewpoint.isnull().all(["y", "x"])) == [True, True, True, False]


def test_values_and_places_are_gdals(archive):
    hours = open_archive(archive)
    np.testing.assert_allclose(hours.temp[3], by_gdal(archive, 3), atol=1e-3)
    _, lat, lon = gdal_places(archive / "2024030907" / "ds.temp.bin")
    np.testing.assert_allclose([hours.lat, hours.lon], [lat, lon], atol=1e-4)
    some = pickle.loads(pickle.dumps(hours)).isel(y=[7, 3], x=[4, 4, 9], time=[3, 0])
    np.testing.assert_allclose(some.lat, lat[[7, 3]][:, [4, 4, 9]], atol=1e-4)
    np.testing.assert_allclose(some.temp[1], by_gdal(archive, 0)[[7, 3]][:, [4, 4, 9]], atol=1e-3)


def test_nothing_is_unpacked_until_it_is_asked_for(archive, monkeypatch):
    unpacked, values = [], Message.values
    monkeypatch.setattr(
        Message, "values", lambda self, at: unpacked.append(self) or values(self, at)
    )
    hours = open_archive(archive)
    assert "apparent_temp" in repr(hours) and unpacked == []
    hours.temp.sel(time="2024-03-09T08:00").load()
    assert [message.valid.hour for message in unpacked] == [8]


def test_a_range_includes_its_ends_and_their_gaps(archive):
    hours = open_archive(archive, start="2024-03-09T02:00-07:00", end=START + 99 * HOUR)
    assert list(hours.time.dt.hour) == [9, 10]


def test_derived_elements_use_the_terrains_pressure(archive):
    point = open_archive(archive).isel(time=3, y=8, x=9)
    pressure = metpy.calc.height_to_pressure_std(float(GRID.terrain[8, 9]) * units.m)
    air = (float(point[name]) * units.degF for name in ("temp", "dewpoint"))
    assert point.wet_bulb_temp == pytest.approx(
        metpy.calc.wet_bulb_temperature(pressure, *air).m, abs=0.15
    )
    assert point.flight_category.flag_meanings.split()[int(point.flight_category)] == "IFR"


@pytest.mark.parametrize("run", [".", "2024030910"])
def test_metric_units(archive, run):
    sea = (open_run if run != "." else open_archive)(archive / run, units="metric")
    sea = sea.isel(time=-1, y=0, x=-1)
    chill = metpy.calc.windchill(46 * units.degF, 20 * units.knot).m_as("degC")
    expected = {"temp": 7.8, "wind_speed": 10.3, "ceiling": 244, "visibility": 16.1}
    assert {name: float(sea[name]) for name in expected} == pytest.approx(expected, abs=0.06)
    assert sea.apparent_temp == pytest.approx(chill, abs=0.1)
    assert [sea[name].units for name in expected] == ["degC", "m s-1", "m", "km"]


def test_forecasts_have_a_cycle_and_a_lead(tmp_path):
    noon = START + 5 * HOUR
    publish(tmp_path, "mos", noon, {"temp": {6: 50, 9: 59}, "max_temp": {12: 68}})
    forecasts = open_archive(publish(tmp_path, "mos", noon + 24 * HOUR, {"temp": {9: 41}}))
    assert forecasts.temp.dims == ("cycle", "lead", "y", "x")
    assert forecasts.time.sel(cycle="2024-03-10T12", lead=9) == np.datetime64("2024-03-10T21")
    expected = [[50, 59, np.nan], [np.nan] * 3, [np.nan, 41, np.nan]]
    np.testing.assert_allclose(forecasts.temp[..., 3, 3], expected, atol=0.1)


@pytest.mark.parametrize("file", ["ds.temp.bin", "run.json"])
@pytest.mark.parametrize("run", [0, 1])
def test_a_damaged_file_is_a_gap_and_a_warning(tmp_path, file, run):
    archive = publish_hours(tmp_path, [0, 1])
    damaged = sorted(archive.iterdir())[run] / file
    damaged.write_bytes(damaged.read_bytes()[:200])
    with pytest.warns(UserWarning, match=f"{file}.*left as a gap"):
        series = open_archive(archive).temp[:, 0, 0].to_numpy()
    assert list(np.isnan(series)) == [run == 0, run == 1]


def test_the_grid_is_found_after_the_output_has_moved(tmp_path):
    publish_hours(tmp_path / "here", [0], dewpoint=20)
    before = open_archive(tmp_path / "here/runs/hourly/hills").wet_bulb_temp.to_numpy()
    moved = shutil.move(tmp_path / "here", tmp_path / "there") / "runs/hourly/hills"
    np.testing.assert_array_equal(open_archive(moved).wet_bulb_temp, before)
    (tmp_path / "there" / "hills.nc").unlink()
    with pytest.warns(UserWarning, match="terrain is unknown"):
        open_archive(moved).wet_bulb_temp.load()


def test_a_window_of_a_named_area_is_known_by_its_points(tmp_path):
    conus, window = load_grid("conus"), np.s_[700:720, 600:630]
    found = find_grid(conus.geometry.window(*window), ["lost.nc"], near=tmp_path)
    np.testing.assert_array_equal(found.terrain, conus.terrain[window])
    assert find_grid(GRID.geometry, ["conus"], near=tmp_path) is None


@pytest.mark.parametrize(
    ("where", "options", "message"),
    [
        ("../../..", {}, "name one product and grid: .*runs/hourly/hills"),
        ("nothing", {}, "no such file or folder"),
        (".", {"start": "2025-01-01"}, "only from 2024-03-09T07:00Z to 2024-03-09T10:00Z"),
        (".", {"start": "2024-03-10", "end": "2024-03-09"}, "is before the start"),
        (".", {"start": "yesterday"}, "is not a time"),
        (".", {"units": "imperial"}, "'us' or 'metric'"),
    ],
)
def test_a_mistake_is_named(archive, where, options, message):
    with pytest.raises(BcdgError, match=message):
        open_archive(archive / where, **options)
