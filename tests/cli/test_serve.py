"""One real `bcdg serve`, shared by the tests of this file. The last of them stops it."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import psutil
import pytest
from filelock import FileLock

from bcdg_core.base.times import iso, utc
from tests.office import Office, fahrenheit, names_in
from tests.operations import HOUR, SIX, eventually, free_port, hours, webhook, write_record
from tests.servers import Api, environment, is_alive, running

pytestmark = pytest.mark.slow

CANCEL = {"state": {"type": "CANCELLING", "name": "Cancelling"}, "force": True}  # as the UI sends
STARTED = {"flow_runs": {"state": {"type": {"not_any_": ["SCHEDULED"]}}}}


@dataclass
class Served:
    office: Office
    api: Api
    process: psutil.Popen
    alerts: list[dict]
    due: datetime  # the newest hour whose run is due
    delay_minutes: int

    def child(self, word):
        return next(child for child in self.process.children() if word in child.cmdline())


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """An office that was down for two hours. Its next run is half an hour off, whenever we test."""
    office, port, now = Office(tmp_path_factory.mktemp("served")), free_port(), datetime.now(UTC)
    delay = (now.minute + 30) % 60
    due = (now - timedelta(minutes=delay)).replace(minute=0, second=0, microsecond=0)
    office.observe_hours(due - HOUR, due, *hours(SIX - 6 * HOUR, 24))
    write_record(office.out, due - 2 * HOUR, grid="plain")
    config = office.root / "bcdg.toml"
    config.write_text(
        '[serve]\nproducts = ["hourly"]\nreanalyse_after_hours = 0\n'
        f"catch_up_hours = 2\ndelay_minutes.hourly = {delay}\n"
    )
    env = environment(
        office,
        TZ="America/Denver",
        PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS="1",  # or a new schedule waits a minute
    )
    flags = ["--port", str(port), "--config", str(config), "--out", env.pop("BCDG_OUT")]
    with ExitStack() as stack:
        env["BCDG_SERVE__WEBHOOK_URL"], alerts = stack.enter_context(webhook())
        process = stack.enter_context(running(["bcdg_cli", "serve", *flags], env))
        api = Api(port)
        eventually(lambda: process.poll() is not None or api("flow_runs/count", STARTED))
        assert process.poll() is None
        yield Served(office, api, process, alerts, due, delay)


def test_it_listens_on_loopback_only(served):
    sockets = [s for child in served.process.children(True) for s in child.net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_after_downtime_the_newest_hour_goes_first(served):
    [run] = eventually(lambda: served.api.runs(f"hourly {iso(served.due)}"))[:1]
    eventually(lambda: served.office.published(served.due - HOUR))
    assert served.api.ended(run)["name"] == "Completed"
    assert (
        served.office.published(served.due).finished
        < served.office.published(served.due - HOUR).started
    )


def test_schedules_are_in_utc_and_only_served_products_are_active(served):
    def schedule(name):
        [only] = served.api.deployment(f"{name}/{name}")["schedules"]
        anchor = utc(only["schedule"]["anchor_date"])
        assert only["schedule"]["timezone"] == "UTC"
        return only["active"], only["schedule"]["interval"] / 3600, f"{anchor:%H:%M}"

    assert schedule("hourly") == (True, 1, f"00:{served.delay_minutes:02d}")
    assert schedule("lamp") == (False, 1, "00:42")
    assert schedule("mos") == (False, 1, "04:45")


def test_a_schedule_paused_in_the_ui_stays_paused_through_a_restart(served, chromium):
    def hourly():
        return served.api.deployment("hourly/hourly")

    page = chromium.new_page()
    page.set_default_timeout(120_000)
    page.goto(f"{served.api.origin}/v2/deployments/deployment/{hourly()['id']}")
    switch = page.get_by_role("switch", name="toggle").first
    switch.click()
    eventually(lambda: not hourly()["schedules"][0]["active"])

    killed = datetime.now(UTC).isoformat()
    served.child("flows.deployments").kill()  # its successor deploys everything anew
    eventually(lambda: served.api.deployment("daily/daily")["updated"] > killed)
    page.reload()
    assert not switch.is_checked()

    switch.click()
    eventually(lambda: hourly()["schedules"][0]["active"])
    page.close()


def test_a_past_hour_is_made_again_from_the_form_and_listed_once(served, chromium):
    hour = served.due - HOUR
    served.office.observe(hour, temp_f=(corrected := 35 + hour.hour))
    page = chromium.new_page(timezone_id="America/New_York")
    page.set_default_timeout(120_000)
    deployment = served.api.deployment("hourly/hourly")
    page.goto(f"{served.api.origin}/v2/deployments/deployment/{deployment['id']}/run")
    page.get_by_role("textbox", name="time").first.fill(f"{hour:%Y-%m-%d %H:%M}")
    page.get_by_role("button", name="Submit").click()
    page.get_by_role("link", name="View run").wait_for()
    page.close()

    run = eventually(lambda: served.api.runs(f"hourly {iso(hour)}"))[0]
    assert served.api.ended(run)["name"] == "Completed"
    assert len(served.api.runs(f"hourly {iso(hour)}")) == 1
    assert fahrenheit(served.office.folder(time=hour) / "ds.temp.bin") == {(hour, 0): corrected}


def test_a_scheduled_run_fires_by_itself(served):
    api, deployment = served.api, served.api.deployment("hourly/hourly")

    def run_in_a_moment():
        """Waiting half an hour would not do, so the schedule gets a second, earlier start."""
        soon = (datetime.now(UTC) + timedelta(seconds=4)).replace(microsecond=0)
        schedule = {"interval": 3600, "anchor_date": soon.isoformat(), "timezone": "UTC"}
        api(f"deployments/{deployment['id']}/schedules", [{"schedule": schedule}])
        eventually(lambda: datetime.now(UTC) > soon)
        then = {"expected_start_time": {"after_": soon.isoformat(), "before_": soon.isoformat()}}
        return api("flow_runs/filter", {"flow_runs": then})

    [run] = eventually(run_in_a_moment)
    assert run["auto_scheduled"]
    assert api.ended(run)["name"] == "Completed"
    run = api(f"flow_runs/{run['id']}")
    assert run["name"] == f"hourly {iso(served.due)}"
    assert served.office.published(served.due).started > utc(run["start_time"])


def test_an_operator_in_new_york_who_asks_for_06_utc_gets_06_utc(served, chromium):
    page = chromium.new_page(timezone_id="America/New_York")
    page.set_default_timeout(120_000)
    hosts = set()
    page.on("request", lambda request: hosts.add(request.url.split("/")[2]))
    deployment = served.api.deployment("backfill/backfill")
    page.goto(f"{served.api.origin}/v2/deployments/deployment/{deployment['id']}/run")

    page.get_by_role("button", name="Select product").click()
    page.get_by_role("option", name="hourly").click()
    page.get_by_role("textbox", name="start", exact=True).fill("2024-01-15 06:00")
    page.get_by_role("textbox", name="end", exact=True).fill("2024-01-15 08:00")
    page.get_by_role("button", name="Submit").click()
    page.get_by_role("link", name="View run").wait_for()
    page.close()

    name = "backfill hourly 2024-01-15T06:00Z to 2024-01-15T08:00Z"
    [run] = eventually(lambda: served.api.runs(name))
    assert served.api.ended(run)["message"] == "3 done, 0 skipped, 0 failed"
    files = served.office.out.glob("runs/hourly/plain/20240115*/ds.temp.bin")
    assert sorted(file.parent.name[-2:] for file in files) == ["06", "07", "08"]
    assert hosts == {served.api.origin.removeprefix("http://")}


def test_the_form_has_no_field_for_a_path(served):
    fields = served.api.deployment("backfill/backfill")["parameter_openapi_schema"]["properties"]
    assert set(fields) == {"product", "start", "end", "overwrite", "grid"}
    assert fields["grid"]["enum"] == ["plain"]


def test_a_busy_database_refuses_no_run(served):
    path = f"deployments/{served.api.deployment('hourly/hourly')['id']}/create_flow_run"
    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(served.api, [path] * 16, [{"state": {"type": "CANCELLED"}}] * 16))


def parts_of(api, run):
    """The states of a backfill's hours, and of all its tasks and theirs."""
    hours = api("flow_runs/filter", {"flow_runs": {"parent_flow_run_id": {"any_": [run["id"]]}}})
    ids = [each["id"] for each in (run, *hours)]
    unended = {"state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}}
    tasks = api("task_runs/count", {"flow_runs": {"id": {"any_": ids}}, "task_runs": unended})
    return {each["id"]: each["state_type"] for each in hours}, tasks


def settled(api, run):
    """The states of its hours, once nothing of it is under way."""

    def ended():
        hours, tasks = parts_of(api, run)
        return not tasks and not {"PENDING", "RUNNING", "CANCELLING"} & {*hours.values()} and hours

    return eventually(ended, seconds=90)


def test_a_backfill_that_is_killed_retried_and_cancelled_leaves_a_true_account(served):
    api, office, times = served.api, served.office, hours(SIX - 300 * HOUR, 100)
    office.observe_hours(*times)
    run = api.backfill(times[0], times[-1])
    eventually(lambda: office.published(times[1]))

    wrong = api.backfill(times[1], times[0])
    assert "is after the end" in api.ended(wrong)["message"]
    assert api(f"flow_runs/{wrong['id']}")["name"].startswith(f"backfill hourly {iso(times[1])}")
    [line] = api("logs/filter", {"logs": {"flow_run_id": {"any_": [wrong["id"]]}}})
    assert "is after the end" in line["message"]
    assert api(f"flow_runs/{run['id']}")["state_type"] == "RUNNING"

    def the_only_run():
        runs = [p for p in served.process.children(True) if "--multiprocessing-fork" in p.cmdline()]
        return len(runs) == 1 and runs[0]

    eventually(the_only_run).kill()
    assert api.ended(run)["type"] == "CRASHED"
    [alert] = eventually(lambda: [a for a in served.alerts if "not made" in a["text"]])
    assert alert["time"] == iso(next(time for time in times if not office.published(time)))
    first_try = settled(api, run)

    api(f"flow_runs/{run['id']}/set_state", {"state": {"type": "SCHEDULED"}, "force": True})
    eventually(lambda: len(parts_of(api, run)[0]) > len(first_try) + 2)
    api(f"flow_runs/{run['id']}/set_state", CANCEL)
    assert api.ended(run)["type"] == "CANCELLED"
    assert first_try.items() < settled(api, run).items()
    tables = {"artifacts": {"flow_run_id": {"any_": [run["id"]]}, "type": {"any_": ["table"]}}}
    (table,) = eventually(lambda: api("artifacts/filter", tables))
    assert "not made" in table["description"] and str(office.out) in table["description"]
    assert names_in(office.out / ".work") in ([], ["publish.lock"])


def test_a_plain_cancel_is_no_crash(served):
    api, times = served.api, hours(SIX - 500 * HOUR, 40)
    served.office.observe_hours(*times)
    run, told = api.backfill(times[0], times[-1]), len(served.alerts)
    eventually(lambda: served.office.published(times[0]))
    api(f"flow_runs/{run['id']}/set_state", CANCEL)
    api.ended(run)
    assert set(settled(api, run).values()) <= {"COMPLETED", "CANCELLED"}
    history = [state["type"] for state in api(f"flow_run_states/?flow_run_id={run['id']}")]
    assert ("CRASHED" in history, history[-1], len(served.alerts)) == (False, "CANCELLED", told)


def test_a_live_run_that_is_cancelled_is_no_crash_either(served):
    api, told = served.api, len(served.alerts)
    path = f"deployments/{api.deployment('hourly/hourly')['id']}/create_flow_run"
    with FileLock(served.office.out / ".work/publish.lock"):  # which holds the run up
        run = api(path, {"parameters": {"time": iso(SIX + 16 * HOUR)}})
        eventually(lambda: api(f"flow_runs/{run['id']}")["state_type"] == "RUNNING")
        api(f"flow_runs/{run['id']}/set_state", CANCEL)
        api.ended(run)
    history = [state["type"] for state in api(f"flow_run_states/?flow_run_id={run['id']}")]
    assert ("CRASHED" in history, history[-1], len(served.alerts)) == (False, "CANCELLED", told)


def test_pause_and_resume_leave_no_hour_running(served):
    api, times = served.api, hours(SIX - 600 * HOUR, 12)
    served.office.observe_hours(*times)
    run = api.backfill(times[0], times[-1])
    eventually(lambda: served.office.published(times[0]))
    until = (datetime.now(UTC) + HOUR).isoformat()
    details = {"pause_timeout": until, "pause_reschedule": True}  # as the UI's Pause sends
    state = {"type": "PAUSED", "name": "Suspended", "state_details": details}
    api(f"flow_runs/{run['id']}/set_state", {"state": state, "force": True})
    eventually(lambda: not names_in(served.office.out / ".work")[:-1] and settled(api, run))
    assert not served.office.published(times[-1])

    api(f"flow_runs/{run['id']}/resume", {})
    assert api.ended(run)["message"].endswith("skipped, 0 failed")
    assert set(settled(api, run).values()) <= {"COMPLETED", "CANCELLED"}
    assert all(map(served.office.published, times))


def test_a_backfill_outlives_a_killed_server(served):
    times = hours(SIX + 4 * HOUR, 6)
    run = served.api.backfill(times[0], times[-1])
    eventually(lambda: served.office.published(times[0]))
    served.child("server").kill()
    assert not served.office.published(times[-1])

    assert served.api.ended(run)["message"] == "6 done, 0 skipped, 0 failed"
    assert all(served.office.grib(time).endswith(b"7777") for time in times)


def test_ctrl_c_in_mid_run_stops_every_process(served):
    first = SIX - 6 * HOUR
    served.api.backfill(first, first + 23 * HOUR, overwrite=True)
    eventually(lambda: served.office.published(first))
    family = served.process.children(recursive=True)
    assert len(family) >= 3  # the server, the runner and the run

    served.process.send_signal(signal.SIGINT)
    assert served.process.wait(timeout=300) == 0
    eventually(lambda: not any(map(is_alive, family)), seconds=10)
