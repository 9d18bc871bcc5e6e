"""Station history in whole runs: how it is stored, made up, lost and printed."""

import numpy as np
import pandas as pd
import pytest

from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.errors import InputError
from bcdg_core.products import HOURLY
from bcdg_core.quality.history import History, stored_hours
from bcdg_core.quality.identity import station_keys
from bcdg_core.runs.inputs import record_departures
from tests.archives import bcdg, printed
from tests.grids import reports_at
from tests.office import DAY, HOUR, NOON, Office, fahrenheit

TEMP = {"elements": "temp"}


def office_with_mesonet(folder, hours=9):
    """Airports at 40 F and the hour, and a mesonet that reads 5 more, give or take by station."""
    office, random = Office(folder), np.random.default_rng(0)
    mesonet = reports_at(office.grid, *random.uniform((0, 0), (29, 23), (120, 2)).T)
    mesonet = mesonet.assign(station="M" + mesonet["station"], network="mesonet", provider="=WARM")
    office.stations = pd.concat([office.stations.assign(network="metar"), mesonet])
    bias = np.append(np.zeros(40), random.normal(5, 1.5, 120))
    for time in (NOON - age * HOUR for age in range(hours)):
        office.observe(time, temp_f=(40 + time.hour + bias + random.normal(0, 0.3, 160)).round(1))
    return office


@pytest.fixture
def office(tmp_path):
    return office_with_mesonet(tmp_path)


def stored(office):
    return stored_hours(office.out / "history/plain")


def store_hours(office, ages):
    times = [NOON - age * HOUR for age in ages]
    record_departures(HOURLY, times, office.settings(), lambda _: [office.input])


def test_a_run_calibrates_says_so_and_makes_six_missing_hours_but_no_later_one(office):
    time = NOON - HOUR
    record = office.hourly(time, **TEMP)
    assert list(stored(office)) == [time]
    assert (record.status, record.history_hours) == ("ok", 6)
    (provider,) = record.networks
    assert (provider.provider, provider.offset) == ("=WARM", pytest.approx(-5, abs=0.4))
    assert list(fahrenheit(office.folder(time=time) / "ds.temp.bin").values()) == [51]
    rows = office.station_rows(time=time).query("network == 'mesonet' and element == 'temp'")
    assert set(rows["provider"]) == {"'=WARM"}
    assert (rows["value"] - rows["adjustment"]).mean() == pytest.approx(56, abs=0.4)


def test_the_published_method_keeps_no_history(office):
    assert office.hourly(preset="paper", **TEMP).networks == []
    assert not (office.out / "history").exists()


def test_runs_give_the_same_bytes_in_any_order_once_departures_are_recorded(tmp_path):
    times, trees = [NOON - age * HOUR for age in (8, 1, 0)], []
    for name, order in (("forwards", times), ("backwards", times[::-1])):
        office = office_with_mesonet(tmp_path / name)
        record_departures(HOURLY, order, office.settings(), lambda _, o=office: [o.input])
        before = {path: path.read_bytes() for path in stored(office).values()}
        for time in order:
            office.hourly(time, **TEMP)
        assert {path: path.read_bytes() for path in stored(office).values()} == before
        trees.append([*map(office.grib, times), *(path.read_bytes() for path in before)])
    assert trees[0] == trees[1]


def test_an_hour_is_the_same_whichever_run_makes_it(tmp_path):
    own, later = (office_with_mesonet(tmp_path / name, hours=4) for name in ("own", "later"))
    own.hourly(NOON - 3 * HOUR, **TEMP)
    store_hours(later, [3])
    assert stored(own)[NOON - 3 * HOUR].read_bytes() == stored(later)[NOON - 3 * HOUR].read_bytes()


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda data: data[:-200], lambda data: data[:900] + b"\xff" * 9 + data[909:]],
)
def test_a_damaged_file_is_made_again_or_costs_only_its_hour(office, damage):
    store_hours(office, range(2, 9))
    old, recent = (stored(office)[NOON - age * HOUR] for age in (8, 3))
    for path in (old, recent):
        path.write_bytes(damage(path.read_bytes()))
    record = office.hourly(**TEMP)
    assert record.status == "ok"
    assert any("damaged station history" in warning for warning in record.warnings)


def test_a_kill_while_storing_leaves_the_earlier_file(office, monkeypatch):
    office.hourly(**TEMP)
    whole = stored(office)[NOON].read_bytes()

    def killed(file, **_):
        file.write(b"PK")
        raise KeyboardInterrupt

    monkeypatch.setattr(np, "savez_compressed", killed)
    reports = office.stations.assign(time=NOON, temp_f=10.0)
    history = History(stored(office)[NOON].parent, NOON)
    history.make(0, reports, office.grid, office.settings().prepare)
    with pytest.raises(KeyboardInterrupt):
        history.save(0, history.path(0))
    assert stored(office)[NOON].read_bytes() == whole


def test_a_run_does_without_a_history_that_cannot_be_written(office):
    office.out.mkdir()
    (office.out / "history").write_text("in the way")
    record = office.hourly(**TEMP)
    assert record.status == "ok"
    assert any("cannot be stored" in warning for warning in record.warnings)


def test_a_station_has_one_record_however_its_place_is_rounded(office):
    history, prepare = History(None, NOON), office.settings().prepare
    reports = office.stations.assign(temp_f=40.0).round({"lat": 1}).reset_index(drop=True)
    for age, shift in enumerate((0.049, 0.051, 0.05)):
        hour = reports.assign(time=NOON - age * HOUR, lat=reports["lat"] + shift)
        history.make(age, hour, office.grid, prepare)
    places = history.stations(24)
    assert len(places) == 160
    assert (history.readings(places, range(3), ELEMENTS["temp"]).value == 40).all()
    moved = places.assign(lat=places["lat"] + 0.25)
    assert np.isnan(history.readings(moved, range(3), ELEMENTS["temp"]).value).all()


def test_keys_stay_what_stored_files_hold():
    table = pd.DataFrame({"station": ["KDEN", "kden"], "lat": [39.86, 39.87], "lon": -104.67})
    assert station_keys(table)[0].tolist() == [7821686184641425315] * 2


def test_lamp_uses_calibrated_observations(office):
    everyone, office.stations = office.stations, office.stations[:20]
    office.forecast(hours=(1, 2), network="lamp", temp_f=52.0)
    record = office.lamp(max_hours=2, **TEMP)
    rows = office.station_rows("lamp").query("network == 'mesonet' and element == 'temp'")
    assert rows["station"].nunique() > 0.9 * (len(everyone) - 40)
    assert rows["value"].mean() == pytest.approx(52, abs=0.4)
    assert record.networks[0].verdict == "calibrated"


def test_mos_is_joined_by_stations_with_a_record(office):
    store_hours(office, range(7))
    hours = list(stored(office).values())
    for age in range(7, 72):
        History(hours[0].parent, NOON).path(age).write_bytes(hours[age % 7].read_bytes())
    office.stations = office.stations[:20]
    office.forecast(hours=(24,), network="mav", temp_f=30.0)
    record = office.mos(**TEMP)
    rows = office.station_rows("mos").query("origin == 'record'")
    assert (record.status, record.elements["temp"].stations, len(rows)) == ("ok", 20, 140)
    assert rows["value"].mean() == pytest.approx(30, abs=0.4)


def test_the_stations_command(office):
    archive = office.folder().parent
    archive.mkdir(parents=True)
    with pytest.raises(InputError, match="no station history"):
        bcdg("stations", archive)
    with pytest.raises(InputError, match="not a folder of runs"):
        bcdg("stations", office.input)
    store_hours(office, range(7))
    office.hourly(**TEMP)
    table = printed("stations", archive, "--time", "2024-01-15T10:00")
    assert (len(table), set(table["hours"]), set(table["verdict"])) == (160, {5}, {"new"})
    assert table.groupby("network")["bias"].mean().tolist() == pytest.approx([5, 0], abs=0.4)


def test_a_forecast_is_made_when_the_newest_history_is_days_old(office):
    office.hourly(**TEMP)
    office.forecast(NOON + 4 * DAY, hours=(24,), temp_f=52.0)
    assert office.mos(NOON + 4 * DAY, **TEMP).status == "ok"
