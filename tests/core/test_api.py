import gzip

import numpy as np
import pandas as pd
import pytest

import bcdg_core
from bcdg_core import BcdgError
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.io.netcdf import write_netcdf
from tests.grids import NOON, make_grid, reports_at

GRID = make_grid(np.tile(np.linspace(0, 2000, 100), (80, 1)))
MINUTE, HOUR = pd.Timedelta(minutes=1), pd.Timedelta(hours=1)


def network(count=60, **values):
    x, y = np.random.default_rng(0).uniform(2, [[97], [77]], (2, count))
    return reports_at(GRID, x, y, **(values or {"temp_f": 50.0}))


def analyze(reports, element="temp", **options):
    return bcdg_core.analyze(reports, element, grid=GRID, **options)


def flat(reports, element="temp", **options):
    """The one value of a field that is the same everywhere, and its time."""
    field = analyze(reports, element, elevation=False, **options).field
    assert float(field.max() - field.min()) < 0.01
    return round(float(field.mean()), 1), pd.Timestamp(field["time"].item(), tz="UTC")


def test_every_report_is_listed_under_its_own_index_with_a_reason():
    reports = network()
    reports.loc[0, "temp_f"] = np.nan
    reports.loc[1, "time"] -= 3 * HOUR
    reports.loc[2, "lat"] = np.nan
    reports.loc[3, "temp_f"] = 999
    reports.loc[4, ["lat", "lon"]] = -30, 20
    reports.loc[5] = reports.loc[6]
    reports.loc[5, "time"] += 10 * MINUTE
    reports.index = ["same"] * len(reports)

    stations = analyze(reports).stations
    assert stations.index.equals(reports.index)
    assert stations["used"].tolist() == [False] * 6 + [True] * 54
    assert stations["on_time"].tolist() == [True, False] + [True] * 58
    assert stations["reason"].tolist()[:7] == [
        "no temp in the report",
        "not within 15 minutes of 2024-01-15T12:00Z",
        "no position",
        "impossible value",
        "far off the grid",
        "another report of the station was chosen",
        "",
    ]


def test_the_field_knows_each_gridpoints_place():
    place = reports_at(GRID, [70], [20], temp_f=50.0)
    field = analyze(pd.concat([network(), place])).field
    assert field["lat"].dims == field["lon"].dims == ("y", "x")
    found = [float(field[20, 70][name]) for name in ("lat", "lon")]
    assert found == pytest.approx(place.loc[0, ["lat", "lon"]].tolist(), abs=1e-4)


def test_a_withheld_report_has_no_say_in_the_analysis_at_its_place():
    reports = network(temp_c=10.0)
    reports.loc[0, "temp_c"] = 14
    table = bcdg_core.cross_validate(
        reports, "temp", grid=GRID, folds=3, elevation=False, units="metric"
    ).set_index("station")
    assert len(table) == 60
    assert table.loc[reports["station"][0], ["value", "withheld"]].tolist() == pytest.approx(
        [14, 10], abs=0.01
    )
    assert table["withheld"].max() > 10.1  # its neighbours do feel it


def test_stragglers_from_other_hours_need_no_time():
    old = network(8, temp_f=20.0).assign(time=NOON - HOUR - 7 * MINUTE)
    assert flat(pd.concat([old, network().assign(time=NOON - 7 * MINUTE)])) == (50, NOON)


def test_several_hours_need_a_time():
    reports = pd.concat([network(), network(temp_f=60.0).assign(time=NOON + HOUR)])
    with pytest.raises(BcdgError, match="12:00Z and 2024-01-15T13:00Z: choose one with --time"):
        analyze(reports)
    assert flat(reports, time="2024-01-15 13:00") == (60, NOON + HOUR)
    with pytest.raises(BcdgError, match="no temp for 2024-01-15T18:00Z; the reports are for"):
        analyze(reports, time="2024-01-15T18:00Z")


def test_a_network_that_reports_at_half_past_keeps_its_time():
    assert flat(network().assign(time=NOON + 30 * MINUTE)) == (50, NOON + 30 * MINUTE)


def test_daily_values_read_at_any_hour_make_one_field():
    hours = np.resize([7, 7, 7, 0, 17, 23], 60)
    reports = network(max_temp_f=70.0).assign(time=NOON.floor("D") + hours * HOUR)
    assert analyze(reports, "max_temp").stations["used"].all()


def test_forecasts_come_from_the_latest_cycle():
    old = network(temp_f=40.0).assign(cycle=NOON - 24 * HOUR)
    new = network().assign(cycle=NOON - 12 * HOUR)
    reports = pd.concat([old, new, new.assign(time=NOON + 3 * HOUR, temp_f=55.0)])
    assert flat(reports, time=NOON) == (50, NOON)
    assert set(analyze(reports, time=NOON).stations["reason"][:60]) == {"from an older cycle"}


def test_a_table_of_ones_own_needs_only_places_and_values():
    reports = network()
    own = pd.DataFrame(
        {"Latitude": reports["lat"], "Longitude": reports["lon"] % 360, "temp_c": 10}
    )
    assert flat(own)[0] == 50


def test_a_named_index_counts_as_columns():
    hours = pd.concat([network(), network(temp_f=60.0).assign(time=NOON + HOUR)])
    assert flat(hours.set_index(["station", "time"]), time=NOON + HOUR) == (60, NOON + HOUR)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"time": "noon"}, "no row can be used: no readable time"),
        ({"temp_f": "warm"}, "no row can be used: temp_f cannot be read"),
        ({"lat": 46.5, "lon": 8.0}, "far off the grid; they lie around lat 46.5, lon 8.0"),
    ],
)
def test_a_table_of_no_use_is_refused_with_the_cause(columns, message):
    with pytest.raises(BcdgError, match=message):
        analyze(network().assign(**columns))


def test_reports_without_a_name_count_and_those_without_a_time_do_not():
    reports = network()
    assert analyze(reports.assign(station=np.nan)).stations["used"].all()
    reports.loc[0, "time"] = pd.NaT
    assert analyze(reports).stations["used"].tolist() == [False] + [True] * 59


def test_derived_elements():
    wind = network(wind_speed_kt=10.0, wind_dir_deg=np.resize([350.0, 350.0], 60))
    assert flat(wind, "wind_dir")[0] == 350
    assert flat(wind, "wind_gust")[0] == 10
    # Saturation pressures of 12.28 hPa at 10 C and 23.39 hPa at 20 C.
    moist = analyze(network(temp_f=68.0, dewpoint_f=50.0), "relative_humidity", elevation=False)
    np.testing.assert_allclose(moist.field, 52.5, atol=0.6)
    np.testing.assert_allclose(moist.stations["value"], 52.5, atol=0.1)


def test_a_rejected_speed_takes_its_direction_along():
    wind = network(wind_speed_kt=10.0, wind_dir_deg=270.0)
    wind.loc[30, ["wind_speed_kt", "wind_dir_deg"]] = 120.0, 90.0
    result = analyze(wind, "wind_dir", elevation=False)
    np.testing.assert_array_equal(result.field, 270)
    assert "above the analysis" in result.stations["reason"][30]


def test_weights_of_networks_and_of_reports_multiply():
    reports = network().assign(network=["mesonet", "metar"] * 30, weight=0.5)
    weights = analyze(reports, settings={"calibrate": False}).stations["weight"]
    np.testing.assert_allclose(weights[:2], [0.105, 0.5])


@pytest.mark.parametrize("as_others_write_it", [False, True])
def test_a_first_guess_in_kelvin_gives_its_pattern_between_stations(tmp_path, as_others_write_it):
    pattern = (50 + 5 * np.sin(np.indices((80, 100))[0] / 2)).astype(np.float32)
    field = GRID.field((pattern - 32) / 1.8 + 273.15, ELEMENTS["temp"], NOON)
    turned = field[::-1].transpose() if as_others_write_it else field
    unit = "kelvin" if as_others_write_it else "K"
    write_netcdf([turned.assign_attrs(units=unit)], tmp_path / "guess.nc")
    x, y = np.random.default_rng(0).integers(2, 77, (2, 40))
    reports = reports_at(GRID, x, y, temp_f=pattern[y, x] + 3.0)
    (tmp_path / "guess.nc.gz").write_bytes(gzip.compress((tmp_path / "guess.nc").read_bytes()))
    for name in ("guess.nc", "guess.nc.gz"):
        analysis = analyze(reports, first_guess=tmp_path / name, elevation=False)
        np.testing.assert_allclose(analysis.field, pattern + 3, atol=0.1)


@pytest.mark.parametrize(
    ("element", "options", "message"),
    [
        ("temperature", {}, "unknown element"),
        ("dewpoint", {}, "no report has dewpoint; the input has temp"),
        ("sky_cover", {"error": True}, "no error equations for sky_cover"),
        ("wind_dir", {"first_guess": 3.0}, "takes no first guess"),
        ("temp", {"first_guess": np.zeros((3, 3))}, "has shape"),
        ("temp", {"first_guess": 280.0}, "no possible temp"),
        ("temp", {"settings": {"radius_of_doom": 1}}, "radius_of_doom"),
    ],
)
def test_mistakes_are_named(element, options, message):
    with pytest.raises(BcdgError, match=message):
        analyze(network(), element, **options)
