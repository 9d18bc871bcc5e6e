"""Retention through the real schedule, on a simulated clock."""

import os
import shutil
from types import SimpleNamespace

import pandas as pd
import pytest

from bcdg_cli.commands.status import status
from bcdg_core.base import times
from bcdg_core.products import HOURLY
from bcdg_core.runs import layout
from flows import scheduled
from flows.backfill import backfill
from tasks.orchestration import unrecorded
from tests import service_files as made
from tests.office import DAY, names_in
from tests.operations import HOUR, SIX, hours, webhook


@pytest.fixture
def schedule(office, monkeypatch):
    """The hourly schedule's run of a time. Other runs are then made at that moment too."""

    def run(time, serve, **changes):
        moment = time + HOURLY.delay
        monkeypatch.setattr(times, "clock", moment.timestamp)
        serve = {"catch_up_hours": 0, "reanalyse_after_hours": 0} | serve
        settings = office.observe_hours(time).settings(serve=serve, **changes)
        scheduled.keep_up(scheduled.Start(HOURLY, moment, True), settings)

    with unrecorded():
        yield run


def test_only_what_the_schedule_made_is_deleted(office, schedule):
    past, (first, second, third) = SIX - 100 * DAY, hours(SIX, 3)
    for time in first, second, third:
        schedule(time, {"keep_days": 7})
    backfill("hourly", past, past, settings=office.observe_hours(past).settings())
    times.clock = (SIX + DAY).timestamp
    office.hourly(third, elements="temp")  # now the operator's
    own = [office.out / "raw/iem/mine.csv", office.folder(time=second) / "notes.txt"]
    for path in own:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    for path in office.out.rglob("*"):
        os.utime(path, (0, 0))

    def with_history():
        every = (past, first, second, third)
        return [time for time in every if layout.history_file(office.out, "plain", time).exists()]

    schedule(SIX + 6 * DAY, {"keep_days": 7})
    assert office.published(first)
    schedule(SIX + 9 * DAY, {"keep_days": 7})
    assert not office.folder(time=first).exists()
    assert names_in(office.folder(time=second)) == ["notes.txt"]
    assert with_history() == [past, first, second, third]  # which kept runs look back on
    schedule(SIX + 22 * DAY, {"keep_days": 7})
    assert with_history() == [past, third]
    assert office.published(past) and office.published(third) and all(map(os.path.exists, own))


def test_downloads_go_with_their_run_but_the_newest_run_stays(office, schedule, services):
    stations = office.stations.assign(temp_c=10)
    services.files[made.IEM] = lambda request: made.iem_table(
        pd.Timestamp(request.query["sts"][0]) + HOUR / 2, stations
    )
    live = {"input": [], "download": {"sources": ["iem"]}, "prepare": {"previous_hour": False}}
    live["run"] = {"report": False, "wait_minutes": 0}
    for time in hours(SIX, 2):
        schedule(time, {"keep_days": 2}, **live)
    services.clear()
    schedule(SIX + 3 * DAY, {"keep_days": 2}, **live)
    assert names_in(office.out / "raw/iem") == ["asos_20240115_0700.csv"]
    assert not office.published(SIX) and office.published(SIX + HOUR)


@pytest.mark.parametrize(("keep_days", "alerts"), [(None, 1), (2, 0)])
def test_a_disk_that_will_be_full_in_days_is_told_of_once(
    office, schedule, monkeypatch, capsys, keep_days, alerts
):
    """A run a day, and room for three and a half more."""
    schedule(SIX, {})
    size = sum(file.stat().st_size for file in office.folder(time=SIX).iterdir())
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=3.5 * size))
    with webhook() as (url, messages):
        for day in 1, 2:
            schedule(SIX + day * DAY, {"webhook_url": url, "keep_days": keep_days})
    assert ["full within 4 day" in message["text"] for message in messages] == [True] * alerts
    status(out=office.out)
    assert "full within 4 day" in capsys.readouterr().out
