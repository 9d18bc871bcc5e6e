"""`bcdg_core.correct`, on a made-up model whose errors are known."""

import numpy as np
import pandas as pd
import pytest

from bcdg_core import BcdgError, correct

START, HOUR = pd.Timestamp("2024-03-01T00:00Z"), pd.Timedelta(hours=1)


def world(error, days=8, stations=30, seed=0):
    """Forecasts to 24 hours twice a day, wrong by `error(station number, hours)`, and reports."""
    rng = np.random.default_rng(seed)
    places = pd.DataFrame(
        {"lat": rng.uniform(52, 53, stations), "lon": rng.uniform(13, 14.5, stations)}
    )
    places = places.assign(station=[f"S{n}" for n in places.index], number=places.index)
    reports = places.merge(pd.DataFrame({"hours": range(24 * days + 24)}), how="cross")
    weather = 50 + 8 * np.sin(reports.hours / 24 * 2 * np.pi) + 5 * np.sin(reports.hours / 17)
    reports = reports.assign(time=START + reports.hours * HOUR, temp_f=weather)
    forecasts = pd.concat(
        reports[reports.hours.between(first + 1, first + 24)].assign(cycle=START + first * HOUR)
        for first in range(0, 24 * days, 12)
    ).reset_index(drop=True)
    truth = forecasts.temp_f.copy()
    forecasts["temp_f"] += error(forecasts.number, forecasts.hours) + rng.normal(0, 0.3, len(truth))
    return forecasts, reports, truth


def last_errors(table, truth):
    return (table.temp_f - truth)[table.cycle == table.cycle.max()]


def by_day(number, hours):
    return 4 * np.cos(hours / 24 * 2 * np.pi) + number % 3


def test_a_daily_cycle_of_bias_is_learnt_in_a_week():
    forecasts, reports, truth = world(by_day)
    raw, left = (
        last_errors(t, truth).abs().mean() for t in (forecasts, correct(forecasts, reports))
    )
    assert raw > 2.5 and left < 0.2 * raw


def test_a_station_without_reports_takes_after_its_neighbours():
    forecasts, reports, truth = world(lambda number, hours: 3)
    made = correct(forecasts, reports[reports.station != "S0"])
    assert abs(last_errors(made[made.station == "S0"], truth[made.station == "S0"]).mean()) < 0.5


def test_a_bias_that_each_station_has_alone_is_not_spread():
    forecasts, reports, truth = world(
        lambda number, hours: np.where(number % 2, 3, -3) * (number > 0)
    )
    made = correct(forecasts, reports[reports.station != "S0"])
    errors = last_errors(made, truth).abs()
    assert errors[made.station == "S0"].mean() < 0.6 and errors[made.station != "S0"].mean() < 0.6


@pytest.mark.parametrize("delay", [0, 5])
def test_no_later_report_or_cycle_is_used(delay):
    forecasts, reports, _ = world(by_day)
    cycle = START + 72 * HOUR
    then = correct(
        forecasts[forecasts.cycle <= cycle], reports[reports.time <= cycle + delay * HOUR], delay
    )
    later = correct(forecasts, reports, delay).loc[then.index]
    np.testing.assert_allclose(then.temp_f, later.temp_f, atol=1e-3)


def test_with_no_reports_only_height_is_corrected():
    forecasts, reports, _ = world(by_day, days=1)
    made = correct(forecasts.assign(elevation_m=1500, model_elevation_m=500), reports[:0])
    np.testing.assert_allclose(made.temp_f - forecasts.temp_f, -6.5 * 1.8, atol=1e-3)


def test_units_text_times_the_index_and_other_columns_are_kept():
    forecasts, reports, _ = world(by_day, days=3)
    forecasts = forecasts.assign(qpf06_in=0.1).sample(frac=1, random_state=1)
    metric = forecasts.assign(temp_c=(forecasts.temp_f - 32) / 1.8, time=forecasts.time.astype(str))
    made = correct(metric.drop(columns="temp_f").set_axis([7] * len(metric)), reports)
    assert (made.index == 7).all() and (made.qpf06_in == 0.1).all() and "temp_f" not in made
    np.testing.assert_allclose(
        made.temp_c * 1.8 + 32, correct(forecasts, reports).temp_f, atol=0.01
    )


def test_a_sensor_that_was_broken_for_a_day_is_recovered_from_in_two():
    forecasts, reports, truth = world(by_day, days=9)
    broken = (reports.station == "S3") & reports.hours.between(120, 144)
    made = correct(forecasts, reports.assign(temp_f=reports.temp_f + 40 * broken))
    assert last_errors(made, truth)[made.station == "S3"].abs().mean() < 1.5


def test_a_missing_column_is_named():
    forecasts, reports, _ = world(by_day, days=1)
    with pytest.raises(BcdgError, match="forecasts needs its cycle"):
        correct(forecasts.drop(columns="cycle"), reports)


def test_one_cold_site_is_believed_where_all_the_others_agree():
    forecasts, reports, _ = world(by_day, days=1)
    now = forecasts[forecasts.cycle == START].assign(temp_f=50.0)
    reports = reports.assign(temp_f=np.where(reports.station == "S7", 41.0, 50.0))
    made = correct(now, reports, delay_hours=1).query("station == 'S7' and hours == 2")
    assert made.temp_f.item() < 44
