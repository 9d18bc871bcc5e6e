from datetime import timedelta

import pytest

from bcdg_core.products import HOURLY
from bcdg_core.runs.operations import RunIndex, stretches
from tests.operations import HOUR, SIX, hours, write_record


@pytest.fixture
def history(tmp_path):
    """06Z and 10Z are published. 07Z never ran, 08Z was killed, and 09Z and 11Z failed."""
    write_record(tmp_path, SIX)
    write_record(tmp_path, SIX + 2 * HOUR, finished=None)
    write_record(tmp_path, SIX + 3 * HOUR, status="failed")
    write_record(tmp_path, SIX + 4 * HOUR, status="degraded")
    write_record(tmp_path, SIX + 5 * HOUR, status="failed")
    write_record(tmp_path, SIX + HOUR, grid="alaska")
    return RunIndex(tmp_path, HOURLY, "conus")


def test_the_newest_run_is_the_last_that_published(history):
    assert history.newest().time.hour == 10


def test_gaps_start_after_the_first_run_and_within_the_span(history):
    noon = SIX + 6 * HOUR
    assert [time.hour for time in history.gaps(noon, 24 * HOUR)] == [7, 8, 9, 11, 12]
    assert [time.hour for time in history.gaps(noon, 3 * HOUR)] == [9, 11, 12]


def test_a_product_that_never_ran_has_no_gap_but_is_stale(tmp_path):
    history = RunIndex(tmp_path, HOURLY, "conus")
    assert history.gaps(SIX, 24 * HOUR) == []
    assert history.is_stale(SIX, HOUR)


def test_a_product_turns_stale_once_the_next_run_is_overdue(history):
    due = SIX + 5 * HOUR + HOURLY.delay
    patience = timedelta(minutes=45)
    assert not history.is_stale(due + timedelta(minutes=44), patience)
    assert history.is_stale(due + timedelta(minutes=45), patience)


def test_stretches_join_neighbouring_times():
    a, b, c, _, e = hours(SIX, 5)
    assert stretches([a, b, c, e], HOUR) == [(a, c), (e, e)]
