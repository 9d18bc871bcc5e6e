"""True extremes are kept and shown at their place. Broken sensors and bad groups stay out."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bcdg_core
from bcdg_core.analysis import analysis_settings
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.grids import LAND, OCEAN, load_grid
from tests.analyses import analyze_points
from tests.grids import make_grid, reports_at

ROWS, COLUMNS = np.indices((120, 120))
PLAIN = make_grid(shape=ROWS.shape)
VALLEY = make_grid(np.where(np.abs(COLUMNS - 60) < 3, 1000, 1200))
KM_FROM_MIDDLE = 2.5 * np.hypot(ROWS - 60, COLUMNS - 60)
BREEZY = {"temp_f": 44.0, "dewpoint_f": 28.0, "wind_speed_kt": 10.0, "wind_gust_kt": 10.0}
COLD_POOL = {"temp_f": 18.0, "dewpoint_f": 16.0, "wind_speed_kt": 0.0, "wind_gust_kt": 0.0}


def among_airports(grid, columns, name="temp", *, around=BREEZY, **values):
    """The analysis of some reports on the middle row, which come first, among uniform airports."""
    x, y = np.meshgrid(np.arange(4, 120, 16), np.arange(4, 120, 16))
    own = reports_at(grid, columns, [60] * len(columns), **(around | values))
    points = pd.concat([own, reports_at(grid, x.ravel(), y.ravel(), **around)], ignore_index=True)
    return analyze_points(points, ELEMENTS[name], grid, analysis_settings(ELEMENTS[name]))


def test_a_cold_pool_shows_on_its_valleys_floor_and_nowhere_else():
    found = among_airports(VALLEY, [60], **COLD_POOL)
    change = (found.field - among_airports(VALLEY, []).field).to_numpy()
    assert found.stations.local.tolist() == [True] + [False] * 64
    assert found.field[60, 60] == pytest.approx(18, abs=0.1)
    assert change[63, 60] < -15 < -5 < change[60, 63]  # along the floor, and on the rim
    assert np.abs(change[KM_FROM_MIDDLE > 20]).max() < 0.01


@pytest.mark.parametrize(
    "flaw",
    [
        {"wind_speed_kt": 12.0, "wind_gust_kt": 12.0},
        {"dewpoint_f": 4.0},  # it fell with the temperature
        {"dewpoint_f": 28.0},  # above the temperature
        {"temp_f_1h": 44.0},
        {"temp_f_1h": 18.0, "temp_f_2h": 18.0, "temp_f_3h": 18.0},
        {"temp_f_1h": 17.0, "dewpoint_f_1h": 3.0},  # as cold, but dry
    ],
    ids=str,
)
def test_the_same_cold_is_rejected_if_the_rest_of_the_report_belies_it(flaw):
    assert not among_airports(VALLEY, [60], **(COLD_POOL | flaw)).stations.used[0]


def test_lasting_counts_only_beside_a_cause():
    calm = {"temp_f": 22.0, "dewpoint_f": 16.2, "wind_speed_kt": 0.0}
    assert not among_airports(PLAIN, [60], **calm).stations.used[0]
    assert among_airports(PLAIN, [60], **calm, temp_f_1h=23.0).stations.used[0]
    assert not among_airports(PLAIN, [60], temp_f=64.0, temp_f_1h=65.0).stations.used[0]


@pytest.mark.parametrize(("gust", "used"), [(60.0, True), (45.0, False), (10.0, False)])
def test_a_gale_on_a_plain_needs_its_gusts(gust, used):
    found = among_airports(PLAIN, [60], "wind_speed", wind_speed_kt=45.0, wind_gust_kt=gust)
    assert found.field[60, 60] == pytest.approx(45 if used else 10, abs=0.1)


def test_a_derecho_at_one_airport_is_kept():
    found = among_airports(PLAIN, [60], "wind_speed", wind_speed_kt=65.0, wind_gust_kt=90.0)
    assert found.field[60, 60] == pytest.approx(65, abs=0.1)


@pytest.mark.parametrize(("hour_before", "used"), [(48.0, True), (10.0, False)])
def test_a_gap_wind_that_lasts_needs_no_gusts(hour_before, used):
    gorge = make_grid(np.where(np.abs(COLUMNS - 60) < 2, 100, 700 + 300 * np.sin(ROWS + COLUMNS)))
    gale = {"wind_speed_kt": 52.0, "wind_gust_kt": 52.0, "wind_speed_kt_1h": hour_before}
    assert among_airports(gorge, [60], "wind_speed", **gale).stations.used[0] == used


def test_the_first_station_that_a_front_has_just_passed_is_believed():
    x, y = np.meshgrid(np.arange(4, 120, 16), np.arange(4, 120, 16))
    was_cold = x.ravel() < 40
    is_cold = was_cold | (x.ravel() == 52) & (y.ravel() == 52)
    air = {"temp_f": 62.0 - 26 * is_cold, "temp_f_1h": 63.0 - 26 * was_cold}
    points = reports_at(PLAIN, x.ravel(), y.ravel(), wind_speed_kt=15.0, dewpoint_f=28.0, **air)
    how = ELEMENTS["temp"], PLAIN, analysis_settings(ELEMENTS["temp"])
    assert analyze_points(points, *how).stations.used.all()


@pytest.mark.parametrize(("wind", "used"), [(25.0, True), (9.0, False)])
def test_it_takes_a_strong_wind_to_explain_a_large_step(wind, used):
    step = {"temp_f": 57.0, "temp_f_1h": 32.0, "wind_speed_kt": wind, "wind_speed_kt_1h": 0.0}
    assert among_airports(PLAIN, [60], **step).stations.used[0] == used


def test_a_dryline_that_only_a_mesonet_has_seen_is_drawn():
    x, y = np.random.default_rng(0).uniform(0, 119, (2, 500))
    dewpoint = np.where(x < 25, 30, 65) + np.random.default_rng(1).normal(0, 1, 500)
    mesonet = reports_at(PLAIN, x, y, dewpoint_f=dewpoint, network="mesonet")
    column, row = (each.ravel() for each in np.meshgrid(range(36, 120, 16), range(4, 120, 16)))
    airports = reports_at(PLAIN, column, row, dewpoint_f=65 + np.sin(column * row))
    airports["station"] += "A"
    found = bcdg_core.analyze(pd.concat([mesonet, airports]), "dewpoint", grid=PLAIN)
    assert found.stations.used.mean() > 0.98
    assert found.field[:, :15].mean() == pytest.approx(30, abs=5)
    assert found.field[:, 40:].mean() == pytest.approx(65, abs=1.5)


@pytest.mark.parametrize(
    ("columns", "name", "values"),
    [
        ([58, 62], "temp", {"temp_f": 103.0}),
        ([58, 62], "temp", {"temp_f": 103.0, "temp_f_1h": 102.0, "wind_gust_kt": 30.0}),
        ([56, 58, 62, 64], "temp", {"temp_f": 103.0}),
        ([58, 62], "temp", {"temp_f": 68.0}),
        ([60, 60.1, 60.2], "temp", {"temp_f": 64.0}),  # one sensor under three names
        ([58, 62], "dewpoint", {"dewpoint_f": -10.0}),
        ([60, 60.1], "wind_speed", {"wind_speed_kt": 50.0, "wind_gust_kt": 50.0}),
    ],
)
def test_a_small_group_does_not_vouch_for_itself(columns, name, values):
    found = among_airports(PLAIN, columns, name, **values)
    assert np.flatnonzero(~found.stations.used).tolist() == list(range(len(columns)))
    np.testing.assert_allclose(found.field, BREEZY[ELEMENTS[name].column], atol=0.01)


def test_a_buoy_bears_witness_to_sea_air_on_the_coast():
    grid, summer = make_grid(surface=np.where(ROWS > 61, OCEAN, LAND)), {"temp_f": 90.0}
    x, y = np.meshgrid(np.arange(4, 120, 16), np.arange(4, 56, 16))
    coast = reports_at(grid, [60], [60], temp_f=68.0)
    land = pd.concat([coast, reports_at(grid, x.ravel(), y.ravel(), **summer)], ignore_index=True)
    buoy = reports_at(grid, [60], [68], temp_f=64.0, network="marine")
    how = ELEMENTS["temp"], grid, analysis_settings(ELEMENTS["temp"])
    assert not analyze_points(land, *how).stations.used[0]
    assert analyze_points(pd.concat([land, buoy], ignore_index=True), *how).stations.used.all()


@pytest.mark.parametrize(
    ("temp", "doubted", "trusted", "used"),
    [
        (56.0, "", False, True),
        (56.0, "wind_speed temp", False, False),
        (56.0, "max_temp", False, True),
        (48.0, "temp", False, True),
        (90.0, "temp", True, True),
    ],
)
def test_another_centres_doubt_is_evidence_that_trust_overrides(temp, doubted, trusted, used):
    found = among_airports(PLAIN, [60], temp_f=temp, doubted=doubted, trusted=trusted)
    assert found.stations.used[0] == used


def test_a_trusted_extreme_does_not_spread_either():
    field = among_airports(PLAIN, [60], temp_f=90.0, trusted=True).field.to_numpy()
    assert field[60, 60] == pytest.approx(90, abs=0.1)
    np.testing.assert_allclose(field[KM_FROM_MIDDLE > 20], 44, atol=0.01)


@pytest.mark.parametrize("gust", [45.0, 60.0], ids=["rejected", "kept"])
def test_the_expected_error_rises_at_a_report_unlike_its_neighbours(gust):
    x, y = np.meshgrid(np.arange(4, 120, 8), np.arange(4, 120, 8))
    points = reports_at(PLAIN, x.ravel(), y.ravel(), wind_speed_kt=10.0, wind_gust_kt=10.0)
    points.loc[7 * 15 + 7, ["wind_speed_kt", "wind_gust_kt"]] = 45.0, gust
    error = bcdg_core.analyze(points, "wind_speed", grid=PLAIN, error=True).error
    assert error[60, 60] > error[10, 10] + 4


@pytest.fixture(scope="module")
def january():
    return bcdg_core.read(Path(__file__).parents[2] / "data" / "extremes-2017.csv.gz")


def real_report(reports, station, name, time, hours):
    start = pd.Timestamp(time) - pd.Timedelta(hours=hours - 0.5)
    stations = bcdg_core.analyze(reports[reports.time > start], name, time=time).stations
    return stations[stations.analysis.notna()].set_index("station").loc[station]


@pytest.mark.parametrize("hours", [1, 2])
@pytest.mark.parametrize(
    ("station", "name", "time", "value"),
    [
        ("KTTD", "wind_speed", "2017-01-08T12:00Z", 31),  # out of the Columbia Gorge
        ("KGXY", "temp", "2017-01-09T13:00Z", 18),  # a cold pool that a chinook has not yet reached
        ("KLIC", "temp", "2017-01-09T13:00Z", 24),
        ("KMWN", "wind_speed", "2017-01-05T05:00Z", 67),  # Mount Washington
    ],
)
def test_real_extremes_show(january, station, name, time, value, hours):
    report = real_report(january, station, name, time, hours)
    assert report.used
    assert report.analysis == pytest.approx(value, abs=5)


@pytest.mark.parametrize("hours", [1, 2])
@pytest.mark.parametrize("time", ["2017-01-06T02:00Z", "2017-01-06T23:00Z"])
def test_a_really_broken_thermometer_stays_out(january, time, hours):
    report = real_report(january, "KRKR", "temp", time, hours)
    assert not report.used
    assert report.analysis > report.value + 15


@pytest.mark.filterwarnings("ignore:skipped")
def test_hurricane_katrina_is_in_the_grids(samples):
    reports = bcdg_core.read(sorted((samples / "madis").glob("2005082600_*")))
    x, y = load_grid("conus").geometry.position([26.07, 26.07, 25.6], [-80.15, -79.9, -79.9])
    speed, gust = (
        bcdg_core.analyze(reports, name, time="2005-08-26T00:00Z").field.to_numpy()[
            np.rint(y).astype(int), np.rint(x).astype(int)
        ]
        for name in ("wind_speed", "wind_gust")
    )
    assert speed[0] > 40  # Fort Lauderdale reported 52 kt
    assert (gust[1:] > 45).all()  # at sea, off Fort Lauderdale and off Fowey Rocks
