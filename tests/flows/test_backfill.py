import json
from contextlib import nullcontext
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from prefect import get_client
from prefect.client.schemas.filters import ArtifactFilter, FlowRunFilter

from bcdg_cli.app import app
from bcdg_cli.commands.backfill import backfill as backfill_command
from bcdg_core import open_run
from bcdg_core.base.errors import BcdgError
from bcdg_core.base.times import iso, utc
from flows.backfill import backfill
from flows.backfill_form import backfill_form
from tasks.orchestration import unrecorded
from tests import service_files as made
from tests.grids import reports_at
from tests.office import Office, fahrenheit, names_in
from tests.operations import HOUR, SIX, eventually, hours, webhook
from tests.servers import environment, running

pytestmark = pytest.mark.usefixtures("unattended")

SEVEN, EIGHT, NINE = hours(SIX + HOUR, 3)


def statuses(outcomes):
    return [outcome.status for outcome in outcomes]


def test_the_command_carries_on_past_a_failure_and_a_rerun_mends_it(office, monkeypatch, capsys):
    office.observe_hours(SIX, NINE)
    with webhook() as (url, messages), pytest.raises(BcdgError, match="not every run"):
        monkeypatch.setenv("BCDG_SERVE__WEBHOOK_URL", url)
        backfill_command(product="hourly", start="2024-01-15T06:00", end="2024-01-15T09:00")
    monkeypatch.delenv("BCDG_SERVE__WEBHOOK_URL")
    assert office.published(SIX) and office.published(NINE) and not office.published(EIGHT)
    *_, cause, ending = capsys.readouterr().out.splitlines()
    assert cause.startswith("2024-01-15T07:00Z: no observation within")
    assert ending.startswith("2 done, 0 skipped, 2 failed")
    [message] = messages
    assert (message["status"], message["time"]) == ("failed", "2024-01-15T07:00Z")
    assert "failed: 2024-01-15T07:00Z to 2024-01-15T08:00Z" in message["problems"]

    office.observe_hours(SEVEN, EIGHT)
    first = office.published(SIX)
    backfill_command(product="hourly", start="2024-01-15T06:00", end="2024-01-15T09:00")
    assert [line.split()[:4] for line in capsys.readouterr().out.splitlines()[-4:-1]] == [
        ["2024-01-15T06:00Z", "2024-01-15T06:00Z", "1", "skipped"],
        ["2024-01-15T07:00Z", "2024-01-15T08:00Z", "2", "done"],
        ["2024-01-15T09:00Z", "2024-01-15T09:00Z", "1", "done"],  # it reads the hour before too
    ]
    assert office.published(SIX) == first
    assert "2024011508" in (office.out / "index.html").read_text()


def test_the_command_takes_the_settings_that_are_served(office, monkeypatch):
    monkeypatch.delenv("BCDG_GRID")
    monkeypatch.setenv("BCDG_SERVE__GRIDS", json.dumps([str(office.grid_file)]))
    monkeypatch.setenv("BCDG_ELEMENTS", "temp,max_temp")
    office.observe_hours(SIX)
    backfill_command(product="hourly", start=iso(SIX), end=iso(SIX))
    assert list(office.published(SIX).elements) == ["temp"]


def test_after_a_kill_only_what_is_complete_is_skipped(office):
    times = hours(SIX, 18)  # many, since an hour takes less time than the wait between two looks
    office.observe_hours(*times)
    flags = ["--product", "hourly", "--start", iso(SIX), "--end", iso(times[-1])]
    env = environment(office, BCDG_BACKFILL__PARALLEL="1")
    with running(["bcdg_cli", "backfill", *flags], env):
        eventually(lambda: office.published(SIX))
    assert not office.published(times[-1])

    first, *_, last = statuses(backfill("hourly", SIX, times[-1]))
    assert (first, last) == ("skipped", "done")
    assert all(office.published(time) for time in times)
    assert names_in(office.out / ".work") in ([], ["publish.lock"])
    assert statuses(backfill("hourly", SIX, SIX, overwrite=True)) == ["done"]


def test_an_hour_from_a_file_that_was_still_being_written_is_degraded_and_made_again(office):
    office.stations = reports_at(office.grid, *np.mgrid[1:29:2, 1:23:3].reshape(2, -1))
    office.observe_hours(SIX, SEVEN)
    file = office.input / "observed-2024011507.csv"
    whole = file.read_text()
    file.write_text("".join(whole.splitlines(keepends=True)[::6]))

    (first,) = backfill("hourly", SEVEN, SEVEN)
    assert first.status == "degraded"
    assert first.problems[0].startswith("only 18 stations reported, where there are usually")
    (unchanged,) = backfill("hourly", SEVEN, SEVEN)
    assert (unchanged.status, "18 stations" in unchanged.problems[0]) == ("skipped", True)
    file.write_text(whole)
    assert statuses(backfill("hourly", SEVEN, SEVEN)) == ["done"]
    assert office.published(SEVEN).elements["temp"].stations == 112


def test_days_are_downloaded_hour_by_hour_and_backfilled(office, services, monkeypatch):
    def table(request):
        hour = pd.Timestamp(request.query["sts"][0]) + HOUR / 2
        return made.iem_table(hour, office.stations.assign(temp_c=hour.day + hour.hour / 5))

    services.files[made.IEM] = table
    days = {"input": [], "elements": "max_temp,min_temp"}
    assert statuses(backfill("daily", "2024-01-15", "2024-01-16", **days)) == ["done", "done"]
    # At 101 W a day runs from 08:00Z to 07:00Z: its extremes are 15 + 23/5 and 16 + 0/5 Celsius.
    day = open_run(office.folder("daily", utc("2024-01-15")))
    assert [round(float(day[name].mean())) for name in ("max_temp", "min_temp")] == [67, 61]
    with pytest.raises(BcdgError, match="takes a date alone"):
        app(["daily", "--elements", "max_temp", "--date", "2024-01-15T06:00"])


def test_an_hour_whose_input_was_corrected_is_made_again_and_says_why(office, capsys):
    def result():
        backfill_command(product="hourly", start=iso(SIX), end=iso(SIX))
        return " ".join(capsys.readouterr().out.splitlines()[1].split()[3:])

    office.observe(SIX, temp_f=50)
    assert result() == "done"
    office.observe(SIX, temp_f=52)
    assert result() == "done made again: its input has changed"
    assert fahrenheit(office.folder(time=SIX) / "ds.temp.bin") == {(SIX, 0): 52}
    next(office.input.iterdir()).unlink()
    assert result() == "skipped complete, and its input is unchanged"

    app(["restore", str(office.folder(time=SIX))], result_action="return_value")
    assert fahrenheit(office.newest("RT.06") / "ds.temp.bin") == {(SIX, 0): 50}


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_report_that_a_kill_lost_is_made_by_the_next_backfill(office, monkeypatch, overwrite):
    office.observe_hours(SIX).hourly(SIX, elements="temp", run={"report": True})
    with monkeypatch.context() as killed, pytest.raises(KeyboardInterrupt):
        killed.setattr("tasks.extras.show", Mock(side_effect=KeyboardInterrupt))
        backfill("hourly", SIX, SIX, overwrite=True)
    assert "report.html" not in names_in(office.folder(time=SIX))
    backfill("hourly", SIX, SIX, overwrite=overwrite)
    assert "report.html" in names_in(office.folder(time=SIX))


def test_the_form_ends_with_a_table_and_fails_if_a_time_did(office, prefect_api):
    office.observe_hours(SIX)
    state = backfill_form("hourly", "2024-01-15 06:00", "2024-01-15 07:00", return_state=True)
    assert (state.name, state.message) == ("Failed", "1 done, 0 skipped, 1 failed")

    of_run = ArtifactFilter(flow_run_id={"any_": [state.state_details.flow_run_id]})
    with get_client(sync_client=True) as client:
        shown = {a.type: a.data for a in client.read_artifacts(artifact_filter=of_run)}
    assert shown["progress"] == 100
    assert '"time": "2024-01-15T07:00Z", "result": "failed"' in shown["table"]


def test_the_form_ends_degraded_and_the_log_says_why(office, caplog, prefect_api):
    office.observe_hours(SIX)
    (office.input / "broken.gz").write_bytes(b"\x1f\x8b\x08 cut off")
    state = backfill_form("hourly", "2024-01-15 06:00", "2024-01-15 06:00", return_state=True)

    assert (state.name, state.message) == ("Degraded", "1 done (1 degraded), 0 skipped, 0 failed")
    (line,) = (each for each in caplog.records if each.getMessage().startswith("1 of 1"))
    assert (line.levelname, "broken.gz" in line.getMessage()) == ("WARNING", True)


def test_the_form_takes_a_served_grids_name_and_no_path(office, prefect_api):
    other = Office(office.root / "other").grid_file
    state = backfill_form("hourly", "2024-01-15", "2024-01-15", grid=str(other), return_state=True)
    assert state.name == "Refused"
    assert "is not served; choose from plain" in state.message
    assert not office.out.exists()


@pytest.mark.parametrize("recording", [unrecorded, nullcontext])
def test_a_dask_worker_writes_the_same_bytes(tmp_path, monkeypatch, prefect_api, recording):
    local, spread = (
        Office(tmp_path / name).observe_hours(SIX, SEVEN) for name in ("local", "dask")
    )
    with unrecorded():
        backfill("hourly", SIX, SEVEN, settings=local.settings())
    monkeypatch.delattr("bcdg_core.chain.Chain.analyze")  # only other processes have it
    with recording():
        outcomes = backfill("hourly", SIX, SEVEN, settings=spread.settings(run={"dask": 1}))
    assert statuses(outcomes) == ["done", "done"]
    assert [spread.grib(SIX), spread.grib(SEVEN)] == [local.grib(SIX), local.grib(SEVEN)]


def test_the_hours_of_a_worker_process_are_subflows_too(office, prefect_api):
    times = hours(SIX, 12)
    settings = office.observe_hours(*times[:-1]).settings(backfill={"parallel": 2, "nice": 0})
    state = backfill("hourly", SIX, times[-1], settings=settings, return_state=True)
    assert statuses(state.result()) == ["done"] * 11 + ["failed"]

    of_run = FlowRunFilter(parent_flow_run_id={"any_": [state.state_details.flow_run_id]})
    with get_client(sync_client=True) as client:
        ended = {run.name: run.state_name for run in client.read_flow_runs(flow_run_filter=of_run)}
    assert [ended[f"hourly {iso(time)}"] for time in times] == ["Completed"] * 11 + ["Failed"]


def test_the_bytes_depend_neither_on_parallelism_nor_on_resuming(tmp_path):
    """Half of the stations belong to a provider that reads warm, which history learns."""
    times, grids = hours(SIX, 14), []
    for parallel, resumed_at in (1, 0), (2, 1):
        office = Office(tmp_path / str(parallel))
        is_private = office.stations.index % 2 == 1
        office.stations["network"] = np.where(is_private, "mesonet", "metar")
        for time in times:
            noise = np.random.default_rng(time.hour).normal(size=40)
            office.observe(time, temp_f=(40 + 4 * is_private + noise).round(1))
        settings = office.settings(backfill={"parallel": parallel, "nice": 0})
        with unrecorded():  # two workers are threads at first, and then one is a process
            backfill("hourly", SIX, times[resumed_at], settings=settings)
            backfill("hourly", SIX, times[-1], settings=settings)
        grids.append([office.grib(time) for time in times])

    assert grids[0] == grids[1]
    alone = Office(tmp_path / "alone")
    alone.hourly(times[-1], input=office.input, elements="temp")
    assert alone.grib(times[-1]) != grids[0][-1]  # so history did count
