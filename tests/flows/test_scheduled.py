import json
import os
import shutil
from datetime import UTC, datetime

import pytest
from prefect import tags
from prefect.runtime import flow_run

from bcdg_core.products import HOURLY
from flows import scheduled as module
from flows.scheduled import scheduled
from tests.operations import HOUR, SIX, Site, hours, webhook, write_record

pytestmark = pytest.mark.usefixtures("prefect_api")

TEN = SIX + 4 * HOUR


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A site whose run of 10Z is scheduled, and starts on time."""
    site = Site(tmp_path)
    for name, value in site.variables().items():
        monkeypatch.setenv(name, value)
    start = TEN + HOURLY.delay
    monkeypatch.setitem(flow_run.FIELDS, "scheduled_start_time", lambda: start)
    set_clock(monkeypatch, lambda: start)
    return site


def set_clock(monkeypatch, now):
    class Clock(datetime):
        @classmethod
        def now(cls, zone):
            return now()

    monkeypatch.setattr(module, "datetime", Clock)


def test_the_newest_hour_goes_first_then_gaps_and_late_reports(site, monkeypatch):
    monkeypatch.setenv("BCDG_SERVE__KEEP_DAYS", "7")
    site.observe(*hours(SIX, 5))
    expired = write_record(site.out, SIX, grid="valley")
    os.utime(expired, (0, 0))
    write_record(site.out, SIX + 2 * HOUR, grid="valley")

    scheduled("hourly")
    records = [site.record(time) for time in hours(SIX + HOUR, 4)]
    assert [r.time.hour for r in sorted(records, key=lambda r: r.started)] == [10, 9, 8, 7]
    assert all("temp" in record.published for record in records)
    assert not expired.exists()


def test_gaps_are_left_to_a_newer_run_once_that_is_due(site, monkeypatch):
    site.observe(*hours(SIX, 5))
    write_record(site.out, SIX, grid="valley")
    set_clock(monkeypatch, lambda: TEN + (2 if site.published(TEN - HOUR) else 0.5) * HOUR)
    scheduled("hourly")
    assert [time.hour for time in hours(SIX + HOUR, 4) if site.published(time)] == [9, 10]


def test_a_run_that_starts_after_its_successor_was_due_steps_aside(site, monkeypatch):
    site.observe(TEN)
    set_clock(monkeypatch, lambda: datetime.now(UTC))
    with tags("auto-scheduled"):
        assert scheduled("hourly", return_state=True).name == "Overtaken"
    assert not site.out.exists()


def test_each_grid_runs_and_trouble_reaches_the_webhook(site, monkeypatch):
    site.observe(TEN)
    (site.input / "broken.csv").write_bytes(b"\x00\x01 not a table")
    blocked = shutil.copy(site.grid, site.folder / "blocked.nc")
    site.run_dir(TEN, "blocked").parent.parent.mkdir(parents=True)
    site.run_dir(TEN, "blocked").parent.touch()  # a file, where its runs' folder should be
    monkeypatch.setenv("BCDG_SERVE__GRIDS", json.dumps([str(blocked), str(site.grid)]))

    with webhook() as (url, messages):
        monkeypatch.setenv("BCDG_SERVE__WEBHOOK_URL", url)
        state = scheduled("hourly", return_state=True)
    assert state.is_failed() and state.message.startswith("blocked: ")
    assert site.published(TEN)
    assert [(m["grid"], m["status"]) for m in messages] == [
        ("blocked", "failed"),
        ("valley", "degraded"),
    ]


def test_a_run_that_cannot_begin_reaches_the_webhook_too(site, monkeypatch):
    site.grid.unlink()
    with webhook() as (url, messages):
        monkeypatch.setenv("BCDG_SERVE__WEBHOOK_URL", url)
        assert scheduled("hourly", return_state=True).is_failed()
    [message] = messages
    assert "neither a file" in message["problems"][0]
