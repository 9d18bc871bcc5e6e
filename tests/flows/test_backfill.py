import pytest
from prefect import get_client
from prefect.client.schemas.filters import ArtifactFilter

from bcdg_cli.commands.backfill import backfill as backfill_command
from bcdg_core.errors import BcdgError
from flows.backfill import backfill, backfill_form
from tests.operations import HOUR, SIX, Site, hours, webhook

pytestmark = pytest.mark.usefixtures("prefect_api")

SEVEN, EIGHT, NINE = hours(SIX + HOUR, 3)


@pytest.fixture
def site(tmp_path, monkeypatch):
    site = Site(tmp_path)
    for name, value in site.variables().items():
        monkeypatch.setenv(name, value)
    return site


def statuses(outcomes):
    return [outcome.status for outcome in outcomes]


def test_the_command_carries_on_past_a_failure_and_a_rerun_mends_it(site, monkeypatch, capsys):
    site.observe(SIX, NINE)
    with webhook() as (url, messages), pytest.raises(BcdgError, match="not every run"):
        monkeypatch.setenv("BCDG_SERVE__WEBHOOK_URL", url)
        backfill_command(product="hourly", start="2024-01-15T06:00", end="2024-01-15T09:00")
    monkeypatch.delenv("BCDG_SERVE__WEBHOOK_URL")
    assert site.published(SIX) and site.published(NINE) and not site.published(EIGHT)
    assert "2 done, 0 skipped, 2 failed" in capsys.readouterr().out
    assert [(m["status"], m["time"]) for m in messages] == [("failed", "2024-01-15T07:00Z")]

    site.observe(SEVEN, EIGHT)
    first = site.record(SIX)
    backfill_command(product="hourly", start="2024-01-15T06:00", end="2024-01-15T09:00")
    assert [line.split() for line in capsys.readouterr().out.splitlines()[-4:-1]] == [
        ["2024-01-15T06:00Z", "2024-01-15T06:00Z", "1", "skipped"],
        ["2024-01-15T07:00Z", "2024-01-15T08:00Z", "2", "done"],
        ["2024-01-15T09:00Z", "2024-01-15T09:00Z", "1", "skipped"],
    ]
    assert site.record(SIX) == first


def test_only_a_complete_run_is_skipped_and_only_without_overwrite(site):
    site.observe(SIX, SEVEN)
    assert statuses(backfill("hourly", SIX, SEVEN)) == ["done", "done"]
    site.record(SEVEN).model_copy(update={"finished": None}).write(site.run_dir(SEVEN))  # killed
    assert statuses(backfill("hourly", SIX, SEVEN)) == ["skipped", "done"]
    assert statuses(backfill("hourly", SIX, SIX, overwrite=True)) == ["done"]


def test_the_form_ends_with_a_table_and_fails_if_a_time_did(site):
    site.observe(SIX)
    state = backfill_form("hourly", "2024-01-15 06:00", "2024-01-15 07:00", return_state=True)
    assert (state.name, state.message) == ("Failed", "1 done, 0 skipped, 1 failed")

    of_run = ArtifactFilter(flow_run_id={"any_": [state.state_details.flow_run_id]})
    with get_client(sync_client=True) as client:
        shown = {a.type: a.data for a in client.read_artifacts(artifact_filter=of_run)}
    assert shown["progress"] == 100
    assert '"time": "2024-01-15T07:00Z", "result": "failed"' in shown["table"]


def test_the_form_takes_a_served_grids_name_and_no_path(site):
    other = Site(site.folder / "other").grid
    state = backfill_form("hourly", "2024-01-15", "2024-01-15", grid=str(other), return_state=True)
    assert state.name == "Refused"
    assert "is not served; choose from valley" in state.message
    assert not site.out.exists()


def test_two_dask_workers_write_the_same_bytes(tmp_path, monkeypatch):
    local, spread = (Site(tmp_path / name).observe(SIX, SEVEN) for name in ("local", "dask"))
    backfill("hourly", SIX, SEVEN, settings=local.settings())
    monkeypatch.delattr("bcdg_core.runs.analysis.analyze_points")  # only other processes have it
    outcomes = backfill("hourly", SIX, SEVEN, settings=spread.settings(run={"dask": 2}))
    assert statuses(outcomes) == ["done", "done"]
    assert [spread.grib(SIX), spread.grib(SEVEN)] == [local.grib(SIX), local.grib(SEVEN)]
