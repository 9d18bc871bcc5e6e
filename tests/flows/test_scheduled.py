import json
import shutil
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import count

import pytest
from filelock import FileLock
from prefect import get_client, tags
from prefect.client.schemas.filters import ArtifactFilter, FlowRunFilter
from prefect.runtime import flow_run

from bcdg_core.base import times
from bcdg_core.base.settings import load_settings
from bcdg_core.grids import Geometry
from bcdg_core.grids.catalog import save_grid
from bcdg_core.products import HOURLY, LAMP, MOS
from bcdg_core.results import viewer
from bcdg_core.runs.operations import RunIndex, products_on
from flows import scheduled
from flows.scheduled import FLOWS
from tasks.orchestration import unrecorded
from tests.operations import HOUR, SIX, hours, webhook, write_record

with_server = pytest.mark.usefixtures("prefect_api")

TEN = SIX + 4 * HOUR


@pytest.fixture(autouse=True)
def on_time(unattended, monkeypatch):
    """The run of 10Z is scheduled, and starts on time."""
    start = TEN + HOURLY.delay
    monkeypatch.setitem(flow_run.FIELDS, "scheduled_start_time", lambda: start)
    set_clock(monkeypatch, lambda: start)


def set_clock(monkeypatch, now):
    monkeypatch.setattr(times, "clock", lambda: now().timestamp())


@with_server
def test_the_newest_hour_goes_first_then_gaps_and_late_reports(office, monkeypatch):
    office.observe_hours(*hours(SIX, 5))
    write_record(office.out, SIX, grid="plain")
    for time in hours(SIX + 2 * HOUR, 2):
        write_record(office.out, time, grid="plain")
    ticks = count()
    set_clock(monkeypatch, lambda: TEN + HOURLY.delay + timedelta(milliseconds=next(ticks)))

    FLOWS["hourly"]()
    made = filter(lambda record: record.published, map(office.published, hours(SIX + HOUR, 4)))
    assert [r.time.hour for r in sorted(made, key=lambda r: r.started)] == [10, 9, 7]


@with_server
def test_gaps_are_left_to_a_newer_run_once_that_is_due(office, monkeypatch):
    office.observe_hours(*hours(SIX, 5))
    write_record(office.out, SIX, grid="plain")
    set_clock(monkeypatch, lambda: TEN + (2 if office.published(TEN - HOUR) else 0.5) * HOUR)
    FLOWS["hourly"]()
    assert [time.hour for time in hours(SIX + HOUR, 4) if office.published(time)] == [9, 10]


@with_server
def test_a_feed_that_is_always_late_is_published_by_the_next_run(office):
    office.observe_hours(TEN - HOUR)
    write_record(office.out, TEN - HOUR, grid="plain", status="failed")
    assert FLOWS["hourly"](return_state=True).name == "NotPublished"
    assert office.published(TEN - HOUR)


@pytest.mark.parametrize(
    ("product", "due", "ending"),
    [("lamp", TEN - HOUR, "Degraded"), ("mos", SIX - 6 * HOUR, "Completed")],
)
@with_server
def test_a_forecast_takes_the_cycle_that_is_due(office, product, due, ending):
    office.forecast(due, hours=(6,), network="lamp" if product == "lamp" else "mav", temp_f=50)
    assert FLOWS[product](return_state=True).name == ending
    assert office.published(due, product).elements["temp"].valid_times == [due + 6 * HOUR]


@with_server
def test_a_run_that_starts_after_its_successor_was_due_steps_aside(office, monkeypatch):
    office.observe_hours(TEN)
    set_clock(monkeypatch, lambda: datetime.now(UTC))
    with tags("auto-scheduled"):
        assert FLOWS["hourly"](return_state=True).name == "Overtaken"
    assert not office.out.exists()


@with_server
def test_each_grid_runs_and_trouble_reaches_the_webhook(office, monkeypatch):
    office.observe_hours(TEN)
    (office.input / "broken.csv").write_bytes(b"\x00\x01 not a table")
    blocked = shutil.copy(office.grid_file, office.root / "blocked.nc")
    (office.out / "runs/hourly").mkdir(parents=True)
    (office.out / "runs/hourly/blocked").touch()  # a file, where its runs' folder should be
    monkeypatch.setenv("BCDG_SERVE__GRIDS", json.dumps([str(blocked), str(office.grid_file)]))

    with webhook() as (url, messages):
        monkeypatch.setenv("BCDG_SERVE__WEBHOOK_URL", url)
        state = FLOWS["hourly"](return_state=True)
    assert state.is_failed() and state.message.startswith("blocked: ")
    assert office.published(TEN)
    [message] = messages
    assert (message["grid"], message["status"]) == (None, "failed")
    assert {problem.split(": ")[0].split()[-1] for problem in message["problems"]} == {
        "blocked",
        "plain",
    }


@with_server
def test_several_grids_share_each_time_and_their_reports_come_after_the_grib2(office, monkeypatch):
    office.observe_hours(TEN - HOUR, TEN)
    grids = [office.grid_file, shutil.copy(office.grid_file, office.root / "second.nc")]
    monkeypatch.setenv("BCDG_SERVE__GRIDS", json.dumps(list(map(str, grids))))
    monkeypatch.setenv("BCDG_RUN__REPORT", "true")
    for grid in grids:
        write_record(office.out, TEN - HOUR, grid=grid.stem, status="failed")
    reports = []

    def note_what_is_published(folder):
        reports.append((folder.name[-2:], len(list(office.out.glob("runs/*/*/*/ds.temp.bin")))))

    monkeypatch.setattr(viewer, "write_report", note_what_is_published)
    run = FLOWS["hourly"](return_state=True).state_details.flow_run_id

    assert reports == [("10", 2), ("10", 2), ("09", 4), ("09", 4)]
    with get_client(sync_client=True) as client:
        shown = client.read_artifacts(artifact_filter=ArtifactFilter(flow_run_id={"any_": [run]}))
        parts = client.read_flow_runs(
            flow_run_filter=FlowRunFilter(parent_flow_run_id={"any_": [run]})
        )
    assert (len({artifact.description for artifact in shown}), parts) == (4, [])
    assert {artifact.key: artifact.description for artifact in shown if artifact.key} == {
        "hourly-plain": "hourly 2024-01-15T10:00Z on plain",
        "hourly-second": "hourly 2024-01-15T10:00Z on second",
    }


@with_server
def test_a_rerun_that_fails_does_not_show_the_earlier_run_as_its_own(office, monkeypatch):
    monkeypatch.setenv("BCDG_RUN__REPORT", "true")
    set_clock(monkeypatch, lambda: TEN)
    office.observe_hours(TEN).hourly(TEN, elements="temp", run={"report": False})
    set_clock(monkeypatch, lambda: TEN + HOURLY.delay)
    next(office.input.iterdir()).unlink()
    folder = office.folder(time=TEN)
    assert FLOWS["hourly"](return_state=True).name == "NotPublished"
    assert not (folder / "report.html").exists()


@with_server
def test_a_run_that_cannot_begin_reaches_the_webhook_too(office, monkeypatch):
    office.grid_file.unlink()
    with webhook() as (url, messages):
        monkeypatch.setenv("BCDG_SERVE__WEBHOOK_URL", url)
        assert all(FLOWS["hourly"](return_state=True).is_failed() for _ in range(2))
    [message] = messages
    assert "neither a file" in message["problems"][0]


@with_server
def test_a_past_time_from_the_form_is_made_alone(office):
    office.observe_hours(SIX, TEN)
    assert FLOWS["hourly"]("2024-01-15 06:00", return_state=True).name == "Completed"
    assert office.published(SIX) and not office.published(TEN)


@pytest.mark.parametrize(
    ("time", "cause"),
    [("junk", "not a time"), ("2024-01-15 06:30", "whole hour"), ("2024-01-16 06:00", "future")],
)
@with_server
def test_a_wrong_time_in_the_form_is_refused_with_no_alert(office, monkeypatch, time, cause):
    with webhook() as (url, messages):
        monkeypatch.setenv("BCDG_SERVE__WEBHOOK_URL", url)
        state = FLOWS["hourly"](time, return_state=True)
    assert (state.name, messages) == ("Refused", [])
    assert cause in state.message


@with_server
def test_a_time_that_is_no_cycle_is_refused_by_the_form_of_mos(office):
    state = FLOWS["mos"]("2024-01-15 05:00", return_state=True)
    assert (state.name, "every 12 h" in state.message) == ("Refused", True)
    assert not office.out.exists()


@with_server
@pytest.mark.parametrize("typo", ["[serve]\nkeep_dyas = 7", "[serve", 'preset = "bets"'])
def test_a_typo_in_the_settings_costs_one_alert_and_no_run(office, monkeypatch, typo):
    office.observe_hours(*hours(SIX, 3))
    config = office.root / "bcdg.toml"
    monkeypatch.setenv("BCDG_CONFIG", str(config))
    with webhook() as (url, messages):
        good, endings = f'[serve]\nwebhook_url = "{url}"', []
        for time, text in zip(
            [*hours(SIX, 3), SIX, SIX], (good, typo, typo, good, typo), strict=True
        ):
            config.write_text(text)
            endings.append((FLOWS["hourly"](str(time), return_state=True).name, len(messages)))
    assert [name for name, _ in endings] == [
        "Completed",
        "Degraded",
        "Degraded",
        "Completed",
        "Degraded",
    ]
    assert [count for _, count in endings] == [0, 1, 1, 1, 2]
    assert all(map(office.published, hours(SIX, 3)))


def start(product, moment, monkeypatch):
    """What the product's schedule starts at this moment."""
    set_clock(monkeypatch, lambda: moment)
    with unrecorded():
        return scheduled.keep_up(scheduled.Start(product, moment, True), load_settings()).name


def test_a_backfill_of_old_dates_is_not_the_start_of_service(office, monkeypatch):
    office.observe_hours(TEN - 240 * HOUR, TEN).hourly(TEN - 240 * HOUR, elements="temp")
    assert start(HOURLY, TEN + HOURLY.delay, monkeypatch) == "Completed"
    index = RunIndex(office.out, HOURLY, "plain")
    assert (index.tried(), index.gaps(TEN, 168 * HOUR)) == ([TEN - 240 * HOUR, TEN], [])


def test_mos_from_a_feed_is_completed_once_the_extended_range_is_in_it(office, monkeypatch):
    cycle = SIX - 6 * HOUR
    office.forecast(cycle, hours=(24,), network="mav", temp_f=50)
    endings = [start(MOS, cycle + hour * HOUR, monkeypatch) for hour in (4.75, 5.75)]
    office.forecast(cycle, hours=(168,), network="mex", temp_f=40)
    with FileLock(office.out / ".work/mos.lock"):  # as if the last run had yet to end
        endings.append(start(MOS, cycle + 6.75 * HOUR, monkeypatch))
    endings += [start(MOS, cycle + hour * HOUR, monkeypatch) for hour in (7.75, 8.75)]
    assert endings == ["Completed", "UpToDate", "Overtaken", "Completed", "UpToDate"]
    assert office.published(cycle, "mos").elements["temp"].valid_times[-1] == cycle + 168 * HOUR


def test_lamp_from_a_feed_is_mended_only_when_its_own_input_has_come(office, monkeypatch):
    def first_cycle_after_the_run_of(cycle):
        office.forecast(cycle, hours=(1,), network="lamp", temp_f=50)
        start(LAMP, cycle + LAMP.delay, monkeypatch)
        record = office.published(SIX, "lamp")
        return record.problems, record.started.hour

    office.forecast(SIX - 6 * HOUR, hours=(6, 9, 12), network="mav", temp_f=50)
    assert first_cycle_after_the_run_of(SIX) == (["made without observations"], 6)
    office.observe_hours(SIX + HOUR)
    assert first_cycle_after_the_run_of(SIX + HOUR) == (["made without observations"], 6)
    office.observe_hours(SIX)
    assert first_cycle_after_the_run_of(SIX + 2 * HOUR) == ([], 8)


def test_lamp_from_a_feed_is_completed_when_its_extension_comes(office, monkeypatch):
    office.observe_hours(SIX, SIX + HOUR)
    office.forecast(SIX - 6 * HOUR, hours=(6, 9, 12), network="mav", temp_f=50)
    for cycle in hours(SIX, 2):
        office.forecast(cycle, hours=(1,), network="lamp", temp_f=50)
        assert start(LAMP, cycle + LAMP.delay, monkeypatch) == "Completed"
        office.forecast(cycle, hours=(1, 38), network="lamp", temp_f=50)
    assert max(office.published(SIX, "lamp").valid_times) == SIX + 38 * HOUR


@pytest.mark.parametrize(
    ("lat", "lon", "products"),
    [
        (39.7, -105, ["hourly", "mos", "lamp"]),
        (61.2, -149.9, ["hourly", "mos", "lamp"]),
        (52.5, 13.4, ["hourly", "forecast"]),
        (22.2, -101, ["hourly", "forecast"]),  # Mexico, within the rectangle of CONUS
    ],
)
def test_forecast_is_scheduled_where_lamp_and_mos_do_not_reach(office, lat, lon, products):
    geometry = Geometry("mercator", lat, 0.0, lat, lon, 24, 30, 1000.0)
    save_grid(replace(office.grid, geometry=geometry), grid := office.root / "there.nc")
    assert products_on(office.settings(grid=grid)) == products
    assert products_on(office.settings(grid=grid, serve={"products": ["mos"]})) == ["mos"]


def test_a_fault_is_told_again_if_the_webhook_missed_it_or_it_comes_back(office, monkeypatch):
    broken, counts = office.input / "broken.csv", []
    with webhook(404) as (url, messages):
        monkeypatch.setenv("BCDG_SERVE__WEBHOOK_URL", url)
        monkeypatch.setenv("BCDG_SERVE__CATCH_UP_HOURS", "0")
        monkeypatch.setenv("BCDG_SERVE__REANALYSE_AFTER_HOURS", "0")
        for time, is_broken in zip(hours(SIX, 5), (True, True, True, False, True), strict=True):
            office.observe_hours(time)
            broken.write_bytes(b"\x00") if is_broken else broken.unlink()
            start(HOURLY, time + HOURLY.delay, monkeypatch)
            counts.append(len(messages))
    assert counts == [1, 2, 2, 2, 3]
