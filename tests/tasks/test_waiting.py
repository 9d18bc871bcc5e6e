"""The wait for late data, on a clock that moves a minute with each try."""

from datetime import timedelta
from pathlib import Path

import pytest

from bcdg_core.base import times
from bcdg_core.base.errors import BcdgError
from bcdg_core.base.settings import Settings
from bcdg_core.products import HOURLY
from bcdg_core.runs.run import Run
from tasks import steps
from tasks.services.raw_files import Downloads
from tests.office import NOON

MINUTE = timedelta(minutes=1)
EARLY, LATE = Path("early"), Path("late")


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    """Fetch for noon. Times are in minutes past noon; the data is due at 20."""

    def fetch(starts, arrives, punctual=(EARLY,)):
        minutes = [starts]

        def download(*_):
            minutes.append(starts + len(minutes) - 1)
            if minutes[-1] >= arrives:
                return Downloads([*punctual, LATE])
            return Downloads(list(punctual), {"mesonet": "not there"}, pending=["mesonet"])

        monkeypatch.setattr(times, "clock", lambda: (NOON + minutes[-1] * MINUTE).timestamp())
        monkeypatch.setattr(steps, "sleep", lambda _: None)
        monkeypatch.setattr(steps, "download", download)
        monkeypatch.setattr(steps, "read", lambda _, files: files)
        run = Run(HOURLY, NOON, Settings(run={"wait_minutes": 10}), tmp_path, False)
        return steps.ingest(run), minutes[-1], run.record({}).problems

    return fetch


def test_a_live_run_goes_on_as_soon_as_the_data_is_there(fetch):
    assert fetch(starts=20, arrives=23) == ([EARLY, LATE], 23, [])


@pytest.mark.parametrize(("starts", "gives_up"), [(20, 30), (5, 15), (28, 30), (600, 600)])
def test_the_wait_is_bounded_and_a_run_of_the_past_has_none(fetch, starts, gives_up):
    assert fetch(starts, arrives=999) == ([EARLY], gives_up, ["mesonet: not there"])


def test_no_file_at_all_is_a_failure_that_names_the_sources(fetch):
    with pytest.raises(BcdgError, match="nothing could be downloaded: mesonet: not there"):
        fetch(starts=20, arrives=999, punctual=())
