"""What two and a half days of departures say of stations, and what they add to a forecast."""

import numpy as np
import pandas as pd
import pytest

from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.settings import Settings
from bcdg_core.products import recorded_stations
from bcdg_core.products.recorded_stations import join_records
from bcdg_core.quality.departures import median_of
from bcdg_core.quality.history import History, Readings
from bcdg_core.quality.listing import station_records
from bcdg_core.quality.records import failed_sensors
from tests.grids import NOON
from tests.networks import (
    AIRPORTS,
    HOUR,
    PLAIN,
    checked,
    history_of,
    network,
    observed,
    temperature,
    together,
    wind,
)

AGES = np.arange(60)
MESONET = network(300, "M", provider="P")
STATIONS = together(AIRPORTS, MESONET)
HOLLOW = "A0070"  # an airport that is 6 degrees colder than its neighbours by night


def reports_of(age, stations=STATIONS):
    table, hour = observed(stations, age).set_index("station"), (12 - age) % 24
    changes = {
        "M0000": 4,  # biased
        "M0001": 10 * (15 <= hour <= 22),  # in the sun
        "M0002": 12 * (age < 10),
        "M0003": max(0, 45 - age) / 3,
        "M0004": 12 * (2 <= age < 14),  # mended two hours ago
        "M0005": 5 * np.sin(age * 2.1),
        HOLLOW: -6 * (3 <= hour <= 14),
    }
    table["temp_f"] += pd.Series(changes).reindex(table.index, fill_value=0)
    if age < 12:
        table.loc["M0006", "temp_f"] = 53.3
    table.loc["M0007", "temp_f"] = 70 + np.sin(age / 9)
    table.loc["M0008", "wind_speed_kt"] *= 0.4
    table.loc["M0009", "wind_speed_kt"] *= age >= 30
    return table.reset_index()


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    return history_of(tmp_path_factory.mktemp("history"), reports_of, AGES)


@pytest.fixture(scope="module")
def records(history):
    return station_records(history.folder, NOON).set_index(["element", "station"]).sort_index()


def test_each_kind_of_sensor_gets_its_verdict_and_no_sound_one_does(records):
    assert records["verdict"][records["verdict"] != "ok"].to_dict() == {
        ("temp", "M0001"): "sunlit",
        ("temp", "M0002"): "jumped",
        ("temp", "M0003"): "drifting",
        ("temp", "M0005"): "noisy",
        ("temp", "M0006"): "stuck",
        ("temp", "M0007"): "indoor",
        ("wind_speed", "M0009"): "stuck",
    }
    since = (NOON - records["since"]) / HOUR
    assert since["temp"][["M0002", "M0006"]].tolist() == [9, 11]
    assert since["wind_speed", "M0009"] == 29


def test_bias_by_time_of_day_and_exposure(records):
    temp = records.loc["temp"]
    assert temp["bias"]["M0000"] == pytest.approx(4, abs=0.5)
    assert temp.loc["M0001", ["bias_night", "bias_day"]].tolist() == pytest.approx([0, 10], abs=0.8)
    assert records["exposure"]["wind_speed", "M0008"] == pytest.approx(0.4, abs=0.03)


def test_a_run_corrects_stations_and_leaves_out_failed_sensors(history):
    points = checked(reports_of(0), history=history)[0]
    assert list(points.index[~points["used"]]) == ["M0002", "M0003", "M0006", "M0007"]
    assert points["reason"]["M0006"] == "its sensor is stuck, since 2024-01-15T01:00Z"
    error = points["value"] - temperature(points)
    assert error[["M0000", "M0001", "M0004"]].abs().max() < 2
    assert points["adjustment"][HOLLOW] == 0
    assert points["weight"]["M0005"] < points["weight"][MESONET["station"]].median() / 3
    winds = checked(reports_of(0), "wind_speed", history=history)[0]
    assert (winds["value"] / wind(winds))["M0008"] == pytest.approx(1, abs=0.2)


def test_no_later_hour_is_used(history):
    earlier = station_records(history.folder, NOON - 6 * HOUR).query("element == 'temp'")
    earlier = earlier.set_index("station")
    assert earlier["verdict"][["M0002", "M0004"]].tolist() == ["ok", "jumped"]
    assert earlier["hours"].max() == 54


def test_history_works_without_reference_stations(tmp_path):
    history = history_of(tmp_path, lambda age: reports_of(age, MESONET), range(26))
    points = checked(reports_of(0, MESONET), history=history)[0]
    assert not points["adjustment"].any()  # they are their own reference
    assert "indoors" in points["reason"]["M0007"]
    assert "stuck" in points["reason"]["M0006"]


def verdicts(change):
    """Of nine airports 30 km apart, whose departures `change(ages)[hour, station]` gives."""
    ages = AGES[::-1]
    expected = np.repeat(40 + 9 * np.cos(ages[:, None] * np.pi / 12), 9, axis=1)
    value = (
        expected + np.random.default_rng(0).normal(0, 0.6, expected.shape) + change(ages[:, None])
    )
    readings = Readings(ages, value.astype("f4"), expected.astype("f4"), np.full(9, 1.3))
    places = pd.DataFrame(40 + 0.3 * np.argwhere(np.ones((3, 3))), columns=["lat", "lon"])
    return {
        each.name.lower() for each in failed_sensors(ELEMENTS["temp"], readings, places)[0] if each
    }


def test_weather_is_not_taken_for_a_fault():
    one, three = np.arange(9) == 4, np.isin(np.arange(9), (3, 4, 5))
    assert verdicts(lambda age: one * -15 * (age < 9)) == {"jumped"}
    assert verdicts(lambda age: three * -15 * (age < 9)) == set()  # a front
    assert verdicts(lambda age: one * (-2.5 * (11 - age)).clip(-22, 0)) == set()  # a cold pool
    assert verdicts(lambda age: one * 15 * (age < 3)) == set()  # too soon to tell


def test_medians_agree_with_pandas():
    values = np.random.default_rng(0).normal(size=(7, 40))
    values[values > 0.3], values[:, 0] = np.nan, np.nan
    np.testing.assert_allclose(median_of(values, 0), pd.DataFrame(values).median())
    np.testing.assert_allclose(median_of(values), pd.DataFrame(values).median(axis=1))


def guidance(leads, **values):
    """A perfect forecast for the first 50 airports."""
    stations = AIRPORTS[:50].assign(cycle=NOON, origin="reported", weight=1.0, **values)
    return together(
        *(stations.assign(time=NOON + n * HOUR, temp_f=temperature(stations, -n)) for n in leads)
    )


def joined(points, history, **settings):
    result = join_records(points, PLAIN, Settings(**settings), history=history)
    result["lead"] = (result["time"] - NOON) // HOUR
    result["departure"] = result["temp_f"] - temperature(result, -result["lead"])
    return result.set_index(["station", "lead"]).sort_index()


def test_a_station_joins_a_forecast_with_its_usual_departure_at_that_time_of_day(history):
    points = joined(guidance([6, 21], max_temp_f=60.0, min_temp_f=40.0), history)
    hollow = points.loc[HOLLOW]
    assert set(hollow["origin"]) == {"record"}
    # Two or three days of record count for about four fifths.
    assert hollow["departure"].tolist() == pytest.approx([0, -4.8], abs=0.8)
    assert hollow.loc[6, ["max_temp_f", "min_temp_f"]].tolist() == pytest.approx(
        [60, 35.2], abs=0.8
    )
    assert abs(points["departure"]["M0001", 6]) < 2.5  # the sun on a sensor is no weather
    assert "M0007" not in points.dropna(subset="temp_f").index.get_level_values("station")
    assert set(points.loc["A0000", "origin"]) == {"reported"}


def test_a_moved_observation_gives_way_to_the_record(history):
    moved = AIRPORTS.query("station == 'A0060'").assign(
        cycle=NOON, origin="observation", weight=0.1
    )
    rows = [moved.assign(time=NOON + n * HOUR, temp_f=temperature(moved, -n) + 10) for n in (1, 20)]
    station = joined(together(guidance([1, 20]), *rows), history).loc["A0060"]
    assert station["departure"].tolist() == pytest.approx([10 * np.exp(-0.2), 0], abs=0.7)
    assert (station["weight"] * station["temp_weight"]).tolist() == pytest.approx([1, 1])


def test_too_many_stations_are_thinned_and_rejected_ones_stay_out(history, monkeypatch):
    monkeypatch.setattr(recorded_stations, "_MOST_STATIONS", 150)
    points = joined(guidance([6]), history, prepare={"reject": [HOLLOW]})
    assert 50 < (points["origin"] == "record").sum() <= 150
    assert HOLLOW not in points.index.get_level_values("station")


def test_nothing_joins_without_days_of_record_or_under_the_published_method(history):
    points = guidance([6])
    young = History(history.folder, NOON - 40 * HOUR)
    assert len(join_records(points, PLAIN, Settings(), history=young)) == len(points)
    assert join_records(points, PLAIN, Settings(preset="paper"), history=history) is points
