import json
import os
import shutil
from datetime import UTC, datetime

import pytest
from prefect import get_client, tags
from prefect.client.schemas.filters import ArtifactFilter, FlowRunFilter
from prefect.runtime import flow_run

from bcdg_core.output import report
from bcdg_core.products import HOURLY
from flows import scheduled
from tests.operations import HOUR, SIX, hours, webhook, write_record

pytestmark = pytest.mark.usefixtures("prefect_api")

TEN = SIX + 4 * HOUR


@pytest.fixture(autouse=True)
def on_time(unattended, monkeypatch):
    """The run of 10Z is scheduled, and starts on time."""
    start = TEN + HOURLY.delay
    monkeypatch.setitem(flow_run.FIELDS, "scheduled_start_time", lambda: start)
    set_clock(monkeypatch, lambda: start)


def set_clock(monkeypatch, now):
    class Clock(datetime):
        @classmethod
        def now(cls, zone):
            return now()

    monkeypatch.setattr(scheduled, "datetime", Clock)


def test_the_newest_hour_goes_first_then_gaps_and_late_reports(office, monkeypatch):
    monkeypatch.setenv("BCDG_SERVE__KEEP_DAYS", "7")
    office.observe_hours(*hours(SIX, 5))
    expired = write_record(office.out, SIX, grid="plain")
    os.utime(expired, (0, 0))
    write_record(office.out, SIX + 2 * HOUR, grid="plain")

    scheduled.hourly()
    records = [office.published(time) for time in hours(SIX + HOUR, 4)]
    assert [r.time.hour for r in sorted(records, key=lambda r: r.started)] == [10, 9, 8, 7]
    assert all("temp" in record.published for record in records)
    assert not expired.exists()


def test_gaps_are_left_to_a_newer_run_once_that_is_due(office, monkeypatch):
    office.observe_hours(*hours(SIX, 5))
    write_record(office.out, SIX, grid="plain")
    set_clock(monkeypatch, lambda: TEN + (2 if office.published(TEN - HOUR) else 0.5) * HOUR)
    scheduled.hourly()
    assert [time.hour for time in hours(SIX + HOUR, 4) if office.published(time)] == [9, 10]


def test_a_feed_that_is_always_late_is_published_by_the_next_run(office):
    office.observe_hours(TEN - HOUR)
    write_record(office.out, TEN - HOUR, grid="plain", status="failed")
    assert scheduled.hourly(return_state=True).name == "NotPublished"
    assert office.published(TEN - HOUR)


@pytest.mark.parametrize(
    ("product", "due", "ending"),
    [("lamp", TEN - HOUR, "Degraded"), ("mos", SIX - 6 * HOUR, "Completed")],
)
def test_a_forecast_takes_the_cycle_that_is_due(office, product, due, ending):
    office.forecast(due, hours=(6,), network="lamp" if product == "lamp" else "mav", temp_f=50)
    assert getattr(scheduled, product)(return_state=True).name == ending
    assert office.published(due, product).elements["temp"].valid_times == [due + 6 * HOUR]


def test_a_run_that_starts_after_its_successor_was_due_steps_aside(office, monkeypatch):
    office.observe_hours(TEN)
    set_clock(monkeypatch, lambda: datetime.now(UTC))
    with tags("auto-scheduled"):
        assert scheduled.hourly(return_state=True).name == "Overtaken"
    assert not office.out.exists()


def test_each_grid_runs_and_trouble_reaches_the_webhook(office, monkeypatch):
    office.observe_hours(TEN)
    (office.input / "broken.csv").write_bytes(b"\x00\x01 not a table")
    blocked = shutil.copy(office.grid_file, office.root / "blocked.nc")
    (office.out / "runs/hourly").mkdir(parents=True)
    (office.out / "runs/hourly/blocked").touch()  # a file, where its runs' folder should be
    monkeypatch.setenv("BCDG_SERVE__GRIDS", json.dumps([str(blocked), str(office.grid_file)]))

    with webhook() as (url, messages):
        monkeypatch.setenv("BCDG_SERVE__WEBHOOK_URL", url)
        state = scheduled.hourly(return_state=True)
    assert state.is_failed() and state.message.startswith("blocked: ")
    assert office.published(TEN)
    assert [(m["grid"], m["status"]) for m in messages] == [
        ("blocked", "failed"),
        ("plain", "degraded"),
    ]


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

    monkeypatch.setattr(report, "write_report", note_what_is_published)
    run = scheduled.hourly(return_state=True).state_details.flow_run_id

    assert reports == [("10", 2), ("10", 2), ("09", 4), ("09", 4)]
    with get_client(sync_client=True) as client:
        shown = client.read_artifacts(artifact_filter=ArtifactFilter(flow_run_id={"any_": [run]}))
        parts = client.read_flow_runs(
            flow_run_filter=FlowRunFilter(parent_flow_run_id={"any_": [run]})
        )
    assert {artifact.description for artifact in shown} == {part.name for part in parts}
    assert {artifact.key: artifact.description for artifact in shown if artifact.key} == {
        "hourly-plain": "hourly 2024-01-15T10:00Z on plain",
        "hourly-second": "hourly 2024-01-15T10:00Z on second",
    }


def test_a_rerun_that_fails_does_not_show_the_earlier_run_as_its_own(office, monkeypatch):
    monkeypatch.setenv("BCDG_RUN__REPORT", "true")
    folder = write_record(office.out, TEN, grid="plain")
    assert scheduled.hourly(return_state=True).name == "NotPublished"
    assert not (folder / "report.html").exists()


def test_a_run_that_cannot_begin_reaches_the_webhook_too(office, monkeypatch):
    office.grid_file.unlink()
    with webhook() as (url, messages):
        monkeypatch.setenv("BCDG_SERVE__WEBHOOK_URL", url)
        assert scheduled.hourly(return_state=True).is_failed()
    [message] = messages
    assert "neither a file" in message["problems"][0]
