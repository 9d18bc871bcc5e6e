import io

import pytest

from bcdg_core.base import progress
from bcdg_core.base.progress import showing_progress, tracked
from tests.archives import bcdg, place, publish_hours


@pytest.fixture
def slow(monkeypatch):
    """Every loop is a long one."""
    monkeypatch.setattr(progress, "LOG_SECONDS", 0)


def test_a_library_call_and_a_quick_loop_say_nothing(capsys, monkeypatch):
    with showing_progress():
        assert list(tracked("abc", "Reading")) == list("abc")
    monkeypatch.setattr(progress, "LOG_SECONDS", 0)
    list(tracked("abc", "Reading"))
    assert capsys.readouterr().err == ""


def test_a_terminal_has_a_bar_and_standard_output_stays_apart(monkeypatch, capsys):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", terminal)
    with showing_progress():
        for _ in tracked("ab", "Reading"):
            print(*tracked("cd", "Within"))
    assert "Reading" in terminal.getvalue() and "100%" in terminal.getvalue()
    assert capsys.readouterr().out == "c d\nc d\n"


def test_commands_say_how_far_they_have_read(slow, office, capsys):
    archive = publish_hours(office.out, [0, 1])
    bcdg("point", archive, *place(3, 3))
    assert "Listing runs: 50%" in capsys.readouterr().err
    for name in "ab":
        office.stations.assign(temp_f=50).to_csv(office.input / f"{name}.csv")
    bcdg("read", office.input)
    assert "Reading files: 50%" in capsys.readouterr().err
