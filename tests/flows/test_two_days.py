"""Two days of the schedules on a simulated clock, against services that have a bad day.

The runs are the real ones, less Prefect's bookkeeping. What befalls them, in hours from the start:

     8 to 12   IEM answers 503
    20 to 23   LAMP's files are renamed, until the operator follows with a setting
    27 to 31   the machine is down, and `bcdg serve` is started again
    33         LAMP's extension comes after the run has started; before 32 there is none
    36         MEX comes four hours late
"""

from dataclasses import dataclass, field
from itertools import chain

import pytest

from bcdg_core.base import times
from bcdg_core.base.settings import Settings
from bcdg_core.products import HOURLY, LAMP, MOS
from bcdg_core.quality.departures import CALIBRATED
from bcdg_core.runs.operations import RunIndex, run_times
from flows import scheduled
from tasks.orchestration import unrecorded
from tests.live_services import MINUTE, LiveServices
from tests.loopback import Reply
from tests.office import Office, fahrenheit
from tests.operations import HOUR, webhook

START = times.utc("2024-01-15T00:00Z")
SERVED = HOURLY, LAMP, MOS
# There are 150 runs, so each reads few files and makes one field.
SOURCES = {
    "hourly": ["iem", "madis-mesonet"],
    "lamp": ["iem", "lamp", "stations"],
    "mos": ["mav", "mex", "nbs", "nbe", "stations"],
}
CHEAP = {
    "elements": "temp",
    "run": {"report": False, "wait_minutes": 0},  # the clock stands still during a run
    "prepare": {"previous_hour": False},
    "analysis": {element.name: {"history": False, "calibrate": False} for element in CALIBRATED},
}
NEW_LAMP_PATHS = {
    "lamp": "lamp/v3/%Y%m%d/lamp.t%H30z.lavtxt.ascii",
    "lamp_extended": "lamp/v3/%Y%m%d/lamp.t%H30z.lavtxt_ext.ascii",
}


def at(hours):
    return START + hours * HOUR


@dataclass
class Days:
    office: Office
    alerts: list
    endings: dict = field(default_factory=dict)  # by product and hour of its start
    records: dict = field(default_factory=dict)  # of the newest time, as each start left it
    days_4_to_7: dict = field(default_factory=dict)  # the temperatures after each start of MOS

    def run(self, product, hours, settings, is_automatic=True):
        start, key = scheduled.Start(product, at(hours), is_automatic), (product.name, hours)
        self.endings[key] = scheduled.keep_up(start, settings).name
        self.records[key] = self.office.published(start.time, product.name)
        if product is MOS and (file := self.office.newest("VP.004-007") / "ds.temp.bin").exists():
            self.days_4_to_7[hours] = fahrenheit(file)


def starts():
    """Each product, the hour at which it starts, and whether its schedule starts it."""
    on_schedule = [
        (product, hour + product.delay % HOUR / HOUR, True)
        for hour in chain(range(27), range(31, 48))
        for product in SERVED
    ]
    by_serve = [(product, hours, False) for hours in (0, 31) for product in SERVED]
    return sorted(on_schedule + by_serve, key=lambda start: start[1])


@pytest.fixture(scope="module")
def days(tmp_path_factory, _loopback):
    office, services = Office(tmp_path_factory.mktemp("two-days")), _loopback
    services.clear()
    live = LiveServices(services, office.stations)
    live.late["gfsmex", at(36)] = 575 * MINUTE
    live.late |= {("lavtxt_ext", at(hour)): 999 * HOUR for hour in range(-1, 32)}
    live.late["lavtxt_ext", at(33)] = 70 * MINUTE
    with pytest.MonkeyPatch.context() as patch, webhook() as (url, alerts), unrecorded():
        days = Days(office, alerts)
        for product, hours, is_automatic in starts():
            patch.setattr(times, "clock", lambda hours=hours: at(hours).timestamp())
            services.fail("iem", Reply(503), times=1000 * (8 <= hours < 12))
            if hours >= 20:
                services.files.pop("nomads/lmp/prod/", None)
                services.files["nomads/lamp/v3/"] = live.bulletin
            paths = NEW_LAMP_PATHS if hours >= 23 else {}
            changes = {"download": {"sources": SOURCES[product.name], "paths": paths}, "input": []}
            settings = Settings(**office.options(**changes, **CHEAP), serve={"webhook_url": url})
            days.run(product, hours, settings, is_automatic)
    services.clear()
    return days


@pytest.mark.parametrize("product", SERVED, ids=lambda product: product.name)
def test_every_run_ends_complete(days, product):
    index = RunIndex(days.office.out, product, "plain")
    due = run_times(product, product.latest(START), product.latest(at(48)))
    records = [index.published(time) for time in due]
    assert index.tried() == due
    assert {record.status for record in records} == {"ok"}
    records = [record for record in records if product is not LAMP or record.time >= at(32)]
    assert all(record.covers(["temp"]) for record in records)
    assert [record.time for record in records if record.early] == [at(47)] * (product is HOURLY)


def test_each_fault_gives_one_alert(days):
    told = [(alert["product"], alert["time"], alert["status"]) for alert in days.alerts]
    assert told == [
        ("hourly", "2024-01-15T08:00Z", "degraded"),
        ("lamp", "2024-01-15T20:00Z", "failed"),
        ("mos", "2024-01-16T12:00Z", "degraded"),
    ]
    for alert, cause in zip(days.alerts, ("iem: ", "lamp: ", "mex: "), strict=True):
        assert cause in alert["text"]


def test_an_hour_is_early_first_and_has_all_of_the_mesonet_an_hour_later(days):
    early, final = days.records["hourly", 2 + 20 / 60], days.office.published(at(2))
    assert (list(early.early), early.elements["temp"].stations) == (["madis-mesonet"], 10 + 10)
    assert (final.early, final.elements["temp"].stations) == ({}, 10 + 19)
    assert final.started == at(3) + HOURLY.delay


def test_mos_is_published_early_and_reaches_day_8_when_mex_comes(days):
    early, whole = days.records["mos", 16.75], days.records["mos", 17.75]
    assert (early.status, list(early.early)) == ("ok", ["mex"])
    assert early.elements["temp"].valid_times[-1] == at(12 + 72)
    assert (whole.early, whole.elements["temp"].valid_times[-1]) == ({}, at(12 + 192))
    # Until then, the last cycle's later days stay.
    assert days.days_4_to_7[16.75] == {(at(0), 108): 52, (at(0), 192): 52}
    assert days.days_4_to_7[17.75] == {(at(12), 108): 52, (at(12), 192): 52}
    assert {days.endings["mos", hour + 0.75] for hour in range(18, 27)} == {"UpToDate"}


def test_the_blend_stands_in_for_an_overdue_mex_until_that_comes(days):
    assert days.records["mos", 42.75].guidance["nbe"] == "in place of mex"
    assert [days.days_4_to_7[hours][at(36), 192] for hours in (42.75, 45.75)] == [62, 52]
    assert "nbe" not in days.records["mos", 45.75].guidance


def test_lamp_is_published_without_a_late_extension_and_completed_by_the_next_run(days):
    early, whole = (
        days.records["lamp", 33 + LAMP.delay / HOUR],
        days.office.published(at(33), "lamp"),
    )
    assert (early.status, list(early.early), max(early.valid_times)) == ("ok", ["lamp"], at(34))
    assert (whole.early, max(whole.valid_times)) == ({}, at(33 + 38))
    # An extension that never comes is no reason to make a cycle again.
    assert days.office.published(at(2), "lamp").started == at(2) + LAMP.delay


def test_lamp_fails_only_until_the_setting_follows_the_rename(days):
    minutes = LAMP.delay / HOUR
    endings = [days.endings["lamp", hour + minutes] for hour in range(19, 24)]
    assert endings == ["Completed", *["NotPublished"] * 3, "Completed"]
