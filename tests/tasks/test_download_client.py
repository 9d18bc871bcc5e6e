"""The real client against a server that fails in every way."""

import gzip
import logging
import socket
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from functools import partial

import pytest

from bcdg_core.base.errors import InputError
from bcdg_core.base.settings import load_settings
from tasks.services import bodies, client
from tasks.services.client import Absent, DownloadError
from tests.loopback import Reply
from tests.service_files import unix_compress

GOOD = b"KDEN GUIDANCE\n"


def get(base=None, query=None, byte_range=None, interval_s=0, **changes):
    settings = load_settings(download=changes).download
    check = partial(bodies.lines, holding=b"GUIDANCE")
    with client.Client(settings) as http:
        options = {"query": query, "byte_range": byte_range, "interval_s": interval_s}
        return http.get(base or settings.nomads_url, "file", check, **options)


@pytest.fixture(autouse=True)
def _file(services):
    services.files["nomads/file"] = GOOD


@pytest.fixture
def waits(monkeypatch):
    """The client's sleeps, recorded instead of slept."""
    slept = []
    clock = type("Clock", (), {"sleep": slept.append, "monotonic": lambda: 1000 + sum(slept)})
    monkeypatch.setattr(client, "time", clock)
    monkeypatch.setattr(client, "_last_request", {})
    return slept


def test_every_base_url_leads_to_the_loopback_server(services):
    urls = [url for name, url in load_settings().download if name.endswith("_url")]
    assert urls
    assert all(url.startswith(f"{services.url}/") for url in urls)


def test_the_user_agent_names_the_project_and_a_contact(services):
    assert get(contact="desk@example.org") == GOOD
    agent = services.requests[0].headers["User-Agent"]
    assert agent.startswith("bcdg/")
    assert agent.endswith("(desk@example.org)")


PASSING_FAULTS = {
    "HTTP 429": Reply(429),
    "HTTP 500": Reply(500),
    "HTTP 302": Reply(302, headers={"Location": "/nomads/blocked.html"}),
    "no answer within": Reply(hang=True),
    "broke off": Reply(body=GOOD, headers={"Content-Length": 1000}),
    "file is cut off": Reply(body=GOOD + b"TMP 5", headers={"Content-Length": None}),
    "cut off or damaged": Reply(body=gzip.compress(GOOD)[:-6]),
    "a web page": Reply(body=b"<!DOCTYPE html>\n<HTML>No GUIDANCE today</HTML>\n"),
    "empty": Reply(),
    "not the expected file": Reply(body=b"ERROR: over capacity\n"),
}


@pytest.mark.parametrize("reply", PASSING_FAULTS.values(), ids=PASSING_FAULTS)
def test_a_fault_that_passes_is_retried(services, reply):
    services.fail("nomads", reply, times=1)
    assert get(timeout_s=0.2, retries=10) == GOOD
    assert set(services.asked()) == {"nomads/file"}


@pytest.mark.parametrize(("cause", "reply"), PASSING_FAULTS.items(), ids=PASSING_FAULTS)
def test_a_fault_that_stays_is_named(services, cause, reply):
    services.fail("nomads", reply)
    with pytest.raises(DownloadError, match=f"/nomads/file: .*{cause}"):
        get(timeout_s=0.1 if reply.hang else 30, retries=0)


@pytest.mark.parametrize(("status", "kind"), [(404, Absent), (204, Absent), (400, DownloadError)])
def test_a_clear_answer_is_not_asked_for_again(services, status, kind):
    services.fail("nomads", Reply(status))
    with pytest.raises(DownloadError, match=str(status)) as raised:
        get()
    assert raised.type is kind
    assert len(services.requests) == 1


@pytest.mark.parametrize("status", [301, 308])
def test_a_permanent_redirect_is_followed_with_its_range_but_not_for_ever(services, status):
    services.files["iem/moved"] = GOOD + b"more"
    services.fail("nomads", Reply(status, headers={"Location": "/iem/moved"}))
    assert get(byte_range=f"0-{len(GOOD) - 1}") == GOOD
    services.fail("iem", Reply(status, headers={"Location": "/nomads/file"}))
    with pytest.raises(DownloadError, match="redirected without end"):
        get()


def test_a_closed_port_is_named():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(DownloadError, match="cannot connect"):
            get(f"http://127.0.0.1:{deaf.getsockname()[1]}", retries=0)


def test_the_wait_doubles(services, waits):
    services.fail("nomads", Reply(503), times=3)
    get(backoff_s=2)
    assert waits == [2, 4, 8]


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_obeyed(services, waits, as_date):
    date = format_datetime(datetime.now(UTC) + timedelta(seconds=100), usegmt=True)
    services.fail("nomads", Reply(429, headers={"Retry-After": date if as_date else 100}), times=1)
    get(backoff_s=2)
    assert waits == [pytest.approx(100, abs=20 if as_date else 0)]


def test_a_service_that_asks_for_an_hour_counts_as_down(services, waits):
    services.fail("nomads", Reply(429, headers={"Retry-After": 3600}))
    with pytest.raises(DownloadError, match="retry after 3600 s"):
        get()
    assert (waits, len(services.requests)) == ([], 1)


def test_separate_clients_share_a_services_pace(waits):
    for _ in range(3):
        get(interval_s=3)
    assert waits == [0, 3, 3]


@pytest.mark.parametrize(
    "reply",
    [
        Reply(body=GOOD, headers={"Content-Length": 10**12}),
        Reply(body=GOOD * 1000, headers={"Content-Length": None}),
        Reply(body=gzip.compress(GOOD * 1000), headers={"Content-Encoding": "gzip"}),
    ],
)
def test_a_reply_past_the_cap_is_refused(services, monkeypatch, reply):
    monkeypatch.setattr(client, "_MOST_BYTES", 1000)
    services.fail("nomads", reply)
    with pytest.raises(DownloadError, match="larger than"):
        get()


@pytest.mark.parametrize("pack", [gzip.compress, unix_compress])
def test_a_file_that_unpacks_past_the_limit_is_refused(services, monkeypatch, pack):
    monkeypatch.setattr(bodies, "MAX_TEXT_BYTES", 10_000)
    services.files["nomads/file"] = pack(GOOD * 10_000)
    with pytest.raises(DownloadError, match="unpacks to more than"):
        get()


def test_a_trickle_meets_the_deadline(services, monkeypatch):
    monkeypatch.setattr(client, "_LONGEST_TRANSFER_S", 0.05)
    services.fail("nomads", Reply(body=GOOD * 1000, drip_s=0.01))
    with pytest.raises(DownloadError, match="not finished within"):
        get()


def test_a_whole_file_is_refused_where_a_part_was_asked_for(services):
    services.fail("nomads", Reply(body=GOOD))
    with pytest.raises(DownloadError, match="whole file"):
        get(byte_range="0-3")


def test_a_token_reaches_neither_the_log_nor_the_error(services, caplog):
    services.fail("nomads", Reply(302, headers={"Location": "/nomads/file?token=s3cret"}))
    for logger in ("httpx", "httpcore"):
        caplog.set_level(logging.DEBUG, logger)
    with pytest.raises(DownloadError) as raised:
        get(query={"token": "s3cret"}, retries=0)
    assert "HTTP Request" in caplog.text
    assert "s3cret" not in caplog.text + str(raised.value)


@pytest.mark.parametrize("url", ["http://me:s3cret@{}", "http://{}/?token=s3cret", "{}"])
def test_a_base_url_that_is_no_plain_address_is_refused(services, url):
    with pytest.raises(InputError, match=r"download\.iem_url") as raised:
        load_settings(download={"iem_url": url.format(services.url.removeprefix("http://"))})
    assert "s3cret" not in str(raised.value)
