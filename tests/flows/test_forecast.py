"""The product `forecast` through its flow, on flat ground where the right answer is arithmetic."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bcdg_core
from bcdg_core.base.errors import BcdgError
from bcdg_core.base.times import utc
from bcdg_core.grids import Geometry
from bcdg_core.grids.catalog import save_grid
from bcdg_core.products.memory import raw_model
from flows.backfill import backfill
from flows.forecast import forecast
from tests.grids import make_grid
from tests.model_files import write_model
from tests.office import DAY, HOUR, NOON, Office


def weather(time):
    """°F, warmest at 21 UTC, which is 14:00 on the office's clock."""
    return 40 + 10 * np.cos((time.hour - 21) / 24 * 2 * np.pi)


def too_warm_by_day(time):
    return 2 + 4 * np.cos((time.hour - 18) / 24 * 2 * np.pi)


def run_model(office, cycle, leads, bias=lambda time: 0, more=lambda lead: {}):
    for lead in leads:
        time = cycle + lead * HOUR
        kelvin = (weather(time) + bias(time) + 459.67) / 1.8
        fields = {("temp", "2m"): kelvin, ("height", "surface"): 0} | more(lead)
        write_model(office.input / f"model-{cycle:%d%H}-{lead}.grib2", cycle, lead, fields)


def issue(office, time=NOON, **changes):
    record = office.run(forecast, time, **changes)
    return record, bcdg_core.open_run(office.folder("forecast", time))


def means(field):
    times = pd.DatetimeIndex(field["time"].to_numpy(), tz="UTC")
    return pd.Series(field.mean(["y", "x"]).to_numpy(), times).dropna()


def errors(run):
    return (temp := means(run["temp"])) - [weather(time) for time in temp.index]


def test_with_no_stations_it_is_the_model_and_says_so(office):
    def more(lead):
        wind = {("u", "10m"): 3.0, ("v", "10m"): 4.0}
        return wind | ({("precipitation", "surface"): 2.54 * lead} if lead else {})

    run_model(office, NOON - 6 * HOUR, range(0, 40), more=lambda lead: {})  # an older cycle
    run_model(office, NOON - HOUR, [*range(0, 8), *range(10, 32, 3)], more=more)
    run_model(office, NOON + HOUR, range(3), bias=lambda time: 30)  # and one yet to come
    record, run = issue(office)
    assert record.status == "ok" and any("No station" in line for line in record.warnings)
    assert [(t - NOON) / HOUR for t in errors(run).index] == [*range(1, 7), *range(9, 31, 3)]
    assert errors(run).abs().max() < 0.2
    assert means(run["wind_speed"]).to_numpy() == pytest.approx(5 * 1.9438, abs=0.2)
    assert means(run["wind_dir"]).to_numpy() == pytest.approx(217, abs=1)
    assert means(run["precip01"]).to_numpy() == pytest.approx([0.1] * 6, abs=0.002)
    assert means(run["qpf06"]).to_numpy() == pytest.approx([0.6] * 5, abs=0.002)
    assert means(run["max_temp"]).to_dict() == pytest.approx({NOON + 14 * HOUR: 50}, abs=0.2)
    assert means(run["min_temp"]).to_dict() == pytest.approx({NOON + 27 * HOUR: 30}, abs=0.2)
    assert record.elements["visibility"].status == "absent" and "temp_error" not in run


def test_it_starts_from_the_hours_analysis_and_ends_with_the_model(office):
    clear = {("visibility", "surface"): 16_093.0, ("cloud", "atmosphere"): 0.0}
    run_model(office, NOON, range(0, 31), bias=lambda time: 6, more=lambda lead: clear)
    office.observe(temp_f=weather(NOON), visibility_mi=0.5, sky_cover_pct=100)
    record, run = issue(office)
    assert any("No earlier run" in line for line in record.warnings)
    assert errors(run).iloc[0] < 1 and errors(run).iloc[-1] > 3
    assert means(run["visibility"]).iloc[[0, -1]].tolist() == pytest.approx([0.6, 10], abs=0.15)
    assert means(run["sky_cover"]).iloc[[0, -1]].tolist() == pytest.approx([95, 0], abs=5)


def test_a_table_of_forecasts_at_stations_serves_as_the_model(office):
    office.forecast(NOON - 3 * HOUR, hours=(0, 6, 30), temp_f=50.0, model_elevation_m=-1000)
    _, run = issue(office, elements="temp")
    assert means(run["temp"]).tolist() == pytest.approx([50 - 6.5 * 1.8] * 2, abs=0.2)


def test_a_model_with_no_later_step_is_named(office):
    run_model(office, NOON - 3 * HOUR, [0, 3])
    with pytest.raises(BcdgError, match="no step after 2024-01-15T12:00Z: its last is valid at"):
        issue(office)


def test_a_damaged_memory_costs_only_what_it_held(office):
    run_model(office, NOON, range(4))
    office.observe(temp_f=30)
    issue(office)
    (office.folder("forecast") / "model.npz").write_bytes(b"PK")
    record, _ = issue(office, NOON + HOUR)
    assert any("model.npz: cannot be read" in line for line in record.warnings)


FIRST, LAST = NOON - 7 * DAY, NOON


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    """A model that is too warm by day, and one station in a hollow that is 3 °F colder still."""
    office = Office(tmp_path_factory.mktemp("week"))
    hollow = -3 * (office.stations.index == 0)
    for time in pd.date_range(FIRST, LAST, freq="3h"):
        noise = np.random.default_rng(time.value).normal(0, 0.5, len(hollow))
        office.observe(time, temp_f=(weather(time) + hollow + noise).round(1))
    for cycle in pd.date_range(FIRST, LAST, freq="12h").to_pydatetime():
        for old in office.input.glob("model-*"):
            old.unlink()
        run_model(office, cycle, range(0, 25, 3), too_warm_by_day)
        issue(office, cycle, elements="temp")
    return office


def test_a_week_removes_the_bias_without_the_old_model_files(week):
    run = bcdg_core.open_run(week.folder("forecast"))
    raw = np.mean([abs(too_warm_by_day(time)) for time in errors(run).index])
    assert errors(run).abs().mean() < 0.3 * raw
    assert 0.2 < float(run["temp_error"].mean()) < raw


def test_a_station_has_its_own_forecast_and_the_grid_the_areas(week):
    rows = week.station_rows("forecast").assign(time=lambda rows: pd.to_datetime(rows["time"]))
    own = rows[(rows["station"] == "S0000") & (rows["element"] == "temp")]
    truth = np.array([weather(time) - 3 for time in own["time"]])
    assert len(own) == 8 and np.abs(own["value"] - truth).mean() < 1.2
    assert (own["analysis"] - own["value"]).mean() > 1


def test_the_raw_model_is_kept_for_scoring(week):
    raw = raw_model(week.folder("forecast") / "model.npz").query("station == 'S0001'")
    expected = [weather(time) + too_warm_by_day(time) for time in raw["time"]]
    assert raw["temp_f"].tolist() == pytest.approx(expected, abs=0.01)


def test_a_resumed_backfill_gives_the_same_bytes(tmp_path):
    made = []
    for name, ends in ("whole", [3]), ("resumed", [1, 3]):
        office = Office(tmp_path / name)
        run_model(office, NOON, range(7), too_warm_by_day)
        office.observe_hours(*(NOON + hour * HOUR for hour in range(4)))
        for end in ends:
            backfill("forecast", NOON, NOON + end * HOUR, settings=office.settings())
        made.append((office.folder("forecast", NOON + 3 * HOUR) / "ds.temp.bin").read_bytes())
    assert made[0] == made[1]


@pytest.mark.parametrize(
    ("file", "cycle", "lead", "more"),
    [
        ("hrrr.t01z.wrfsfcf01.grib2", "2018-07-22T01:00Z", 1, {"dewpoint", "visibility"}),
        ("gfs.t12z.pgrbf120.2p5deg.grib2", "2011-01-10T12:00Z", 120, {"sea_level_pressure"}),
    ],
)
def test_real_models_give_their_one_lead(samples, tmp_path, file, cycle, lead, more):
    boise = Geometry("lambert", 43.0, -116.5, 42.8, -116.8, 16, 16, 2500.0)
    save_grid(replace(make_grid(np.full((16, 16), 900)), geometry=boise), tmp_path / "boise.nc")
    how = {"grid": tmp_path / "boise.nc", "out": tmp_path / "out", "run": {"report": False}}
    record = forecast(cycle, input=samples / "model" / file, **how)
    assert record.status == "ok" and record.published.keys() >= {"temp", "wind_dir", *more}
    assert record.published["temp"].valid_times == [utc(cycle) + lead * HOUR]
