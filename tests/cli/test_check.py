"""`bcdg check` against healthy, dead, stale and renamed sources."""

import re
import shutil
from types import SimpleNamespace

import pytest

from bcdg_cli.app import app
from bcdg_core.base import times
from bcdg_core.base.errors import BcdgError
from bcdg_core.grids.catalog import save_grid
from tests import service_files as made
from tests.grids import make_grid
from tests.live_services import LiveServices
from tests.loopback import Reply
from tests.office import HOUR, NOON
from tests.operations import free_port

NOW = NOON + 5 * HOUR + HOUR / 4  # the MAV of noon is there, and its MEX is not due


@pytest.fixture
def live(services, office, monkeypatch):
    monkeypatch.setattr(times, "clock", NOW.timestamp)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=50e9))
    monkeypatch.setenv("BCDG_SERVE__WEBHOOK_URL", "https://chat.example.org/hooks/s3cret")
    return LiveServices(services, office.stations)


@pytest.fixture
def check(live, office, capsys, monkeypatch):
    """What is printed about each thing, by its name, and the names in the closing error."""

    def run(*flags, only=None):
        if only:
            monkeypatch.setenv("BCDG_DOWNLOAD__SOURCES", f'["{only}"]')
        command, failed = ["check", "--grid", office.grid_file, "--out", office.out, *flags], ""
        try:
            app(list(map(str, command)), result_action="return_value", exit_on_error=False)
        except BcdgError as error:
            failed = str(error).removeprefix("the check failed for ")
        entries = re.split(r"\n(?=\S)", capsys.readouterr().out)
        return {entry[6:23].strip(): " ".join(entry.split()) for entry in entries}, failed

    return run


def test_healthy_sources_show_their_address_age_and_count(check, services, office):
    found, failed = check()
    assert failed == ""
    assert [name for name, line in found.items() if not line.startswith("ok")] == []
    expected = {
        "aviationweather": "0 h 07 min 10 stations",
        "iem": "0 h 15 min 10 stations",
        "madis-mesonet": "0 h 15 min 10 stations",
        "lamp": "1 h 15 min 40 stations",
        "mav": "5 h 15 min 40 stations",
        "mex": "17 h 15 min 40 stations",
        "nbs": "5 h 15 min 40 stations",
        "nbe": "5 h 15 min 40 stations",
        "airport list": "- 40 stations",
        "hrrr": "1 h 15 min 2 fields",
        "gfs": "5 h 15 min 2 fields",
        "gfs winds": "5 h 15 min 12 fields",
    }
    for name, facts in expected.items():
        assert found[name].startswith(f"ok {name} {facts} {services.url}/")
    assert found["mav"].endswith(made.mos_path("mav", NOON))
    assert found["webhook"] == "ok webhook on chat.example.org; no message was sent"
    assert not office.out.exists()


def test_a_dead_source_fails_with_its_setting_and_is_asked_once(check, services, monkeypatch):
    monkeypatch.setenv("BCDG_DOWNLOAD__IEM_URL", f"http://127.0.0.1:{free_port()}")
    services.fail("madis", Reply(503))
    services.fail("blend", Reply(body=b"<html>Sorry</html>"))
    found, failed = check("--elements", "temp")
    assert failed == "iem, madis-mesonet"
    assert re.search("cannot connect.*set download.iem_url", found["iem"])
    assert re.search("503.*madis-mesonet. out of download.sources", found["madis-mesonet"])
    assert re.match("warn nbs .* web page .* runs do without it", found["nbs"])
    assert len(services.asked("madis")) == 1


def test_a_source_that_has_stopped_shows_the_age_of_its_last_file(check, live):
    live.late = {("lavtxt.", NOON + hours * HOUR): 99 * HOUR for hours in (3, 4, 5)}
    found, failed = check(only="lamp")
    assert failed == "lamp"
    assert re.match(r"FAIL lamp 3 h 15 min 40 stations .*t1430z.* stale: .*t1630z", found["lamp"])


@pytest.mark.parametrize(
    ("source", "path", "content"),
    [
        ("aviationweather", made.LATEST_METARS, made.metar_cache),
        ("madis-mesonet", "madis/LDAD/mesonet/netCDF/", lambda *a: made.madis(*a, "mesonet")),
    ],
)
def test_old_reports_under_the_right_name_are_stale(check, live, services, source, path, content):
    services.files[path] = content(NOON - 24 * HOUR, live.places)
    found, failed = check(only=source)
    assert failed == source
    assert re.search(r"stale.*To mend: .*download\.\w+_url", found[source])


def test_the_setting_that_is_named_for_a_rename_mends_it(check, services, monkeypatch):
    services.files["nomads/mos/v2/"] = services.files.pop("nomads/gfs_mos/prod/")
    found, failed = check(only="mav")
    assert failed == "mav"
    assert re.search(r"t12z Fault: HTTP 404 .* renamed, set download\.paths\.mav;", found["mav"])
    monkeypatch.setenv("BCDG_DOWNLOAD__PATHS__MAV", "mos/v2/%Y%m%d/gfsmav.t%Hz")
    assert check()[1] == ""


def test_a_renamed_model_is_named_with_its_own_setting(check, services):
    del services.files["gfs/"]
    found, failed = check(only="gfs")
    assert failed == "gfs winds"
    assert "download.paths.gfs_winds;" in found["gfs winds"]
    assert re.match(r"warn gfs .* download\.paths\.gfs;", found["gfs"])


def test_a_refused_token_is_named_and_not_shown(check, services, monkeypatch):
    monkeypatch.setenv("SYNOPTIC_TOKEN", "s3cret")
    services.files[made.SYNOPTIC] = made.synoptic_reply(200, "Invalid token s3cret")
    found, failed = check(only="synoptic")
    assert (failed, "s3cret" in str(found)) == ("synoptic", False)
    assert "download.synoptic_token" in found["synoptic"]


def test_the_grid_the_folders_the_disk_and_the_webhook_are_checked(check, office, monkeypatch):
    office.grid_file.unlink()
    office.out.touch()
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0.2e9))
    monkeypatch.setenv("BCDG_SERVE__WEBHOOK_URL", "https:///hooks/s3cret")
    found, failed = check()
    assert failed == "grid, output folder, home folder, webhook"
    assert "cannot be written" in found["output folder"]
    assert "0.2 GB free" in found["home folder"]


def test_another_grid_of_the_same_name_fails_as_it_would_fail_serve(check, office):
    office.observe_hours(NOON).hourly(elements="temp")
    save_grid(make_grid(shape=(24, 30), spacing_m=9_000.0), office.grid_file)
    found, failed = check()
    assert failed == "grid" and "another grid named plain" in str(found)


def test_a_feed_of_ones_own_is_read_and_nothing_is_asked(check, office, services):
    office.observe_hours(NOON + 4 * HOUR)
    office.forecast(NOON, network="mav", temp_f=50)
    found, failed = check("--input", office.input)
    assert (failed, services.requests) == ("input for lamp", [])
    assert found["input for hourly"].endswith("40 stations for 2024-01-15T16:00Z")
