import pytest

from bcdg_core.base.settings.serve import ServeSettings
from tasks import alerts
from tests.operations import SIX, free_port, webhook


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(alerts, "sleep", lambda _: None)


def send(url, problem="x.csv: unreadable"):
    alerts.alert(ServeSettings(webhook_url=url), "degraded", "hourly", "conus", SIX, [problem])


def test_the_message_names_the_run_and_keeps_input_as_text():
    with webhook() as (url, messages):
        send(url, "<!channel>.csv: unreadable")
    assert messages == [
        {
            "format_version": 1,
            "text": "bcdg: hourly 2024-01-15T06:00Z on conus degraded: "
            "&lt;!channel&gt;.csv: unreadable",
            "status": "degraded",
            "product": "hourly",
            "grid": "conus",
            "time": "2024-01-15T06:00Z",
            "problems": ["<!channel>.csv: unreadable"],
        }
    ]


@pytest.mark.parametrize(("statuses", "posts"), [((503,), 2), ((503,) * 9, 3), ((404,), 1)])
def test_only_a_passing_fault_is_tried_again(statuses, posts):
    with webhook(*statuses) as (url, messages):
        send(url)
    assert len(messages) == posts


def test_a_dead_webhook_costs_a_warning_that_keeps_its_address_secret(caplog):
    send(f"http://127.0.0.1:{free_port()}/secret-token")
    assert "ConnectError" in caplog.text
    assert "secret-token" not in caplog.text
