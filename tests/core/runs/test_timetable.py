import pytest

from bcdg_core.base.errors import InputError
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import iso, utc
from bcdg_core.products import FORECAST, HOURLY, MOS
from bcdg_core.runs.operations import as_scheduled, backfill_times, served_grids, with_elements_of
from tests.office import Office

NOW = utc("2024-03-10T12:30Z")


@pytest.mark.parametrize(
    ("product", "start", "end", "expected"),
    [
        (HOURLY, "2024-01-15 06:00", "2024-01-15 08 UTC", ["15T06", "15T07", "15T08"]),
        (HOURLY, "2024-01-15T01:00-05:00", "2024-01-15T06:00Z", ["15T06"]),
        (HOURLY, "2024-01-15T22:30", "2024-01-16T00:59", ["15T23", "16T00"]),
        (MOS, "2024-01-15T06:00", "2024-01-16T12:00", ["15T12", "16T00", "16T12"]),
    ],
)
def test_a_range_holds_the_run_times_between_its_ends(product, start, end, expected):
    times = backfill_times(product, start, end, NOW)
    assert [iso(time) for time in times] == [f"2024-01-{time}:00Z" for time in expected]


def test_a_leap_year_of_hours_is_allowed():
    assert len(backfill_times(HOURLY, "2020-01-01", "2020-12-31T23:00", NOW)) == 366 * 24


@pytest.mark.parametrize(
    ("product", "start", "end", "cause"),
    [
        (HOURLY, "2024-01-16", "2024-01-15", "is after the end"),
        (HOURLY, "2024-03-10", "2024-03-10T13:00", "in the future"),
        (HOURLY, "2014-01-15", "2024-01-15", "87,649 runs"),
        (HOURLY, "0024-01-15", "0024-01-16", "the year 24"),
        (HOURLY, "0001-01-01T00:00+05:00", "2024-01-15", "is not a time"),
        (HOURLY, "yesterday", "2024-01-15", "is not a time"),
        (MOS, "2024-01-15T01:00", "2024-01-15T11:00", "every 12 h"),
    ],
)
def test_a_senseless_range_is_refused(product, start, end, cause):
    with pytest.raises(InputError, match=cause):
        backfill_times(product, start, end, NOW)


def test_the_operators_delay_decides_which_run_is_due():
    settings = Settings(serve={"delay_minutes": {"hourly": 31}})
    assert iso(as_scheduled("hourly", settings).latest(NOW)) == "2024-03-10T11:00Z"
    assert iso(as_scheduled("hourly", Settings()).latest(NOW)) == "2024-03-10T12:00Z"


def test_each_product_takes_its_own_elements_from_one_list():
    settings = Settings(elements=["temp", "max_temp", "ceiling"])
    assert with_elements_of(HOURLY, settings).elements == ["temp", "ceiling"]
    assert with_elements_of(MOS, settings).elements == ["temp", "max_temp", "ceiling"]
    settings = Settings(elements=["temp", "thunder12"])
    assert with_elements_of(FORECAST, settings).elements == ["temp"]
    with pytest.raises(InputError, match="hourly has no max_temp"):
        with_elements_of(HOURLY, Settings(elements=["max_temp"]))


def test_two_grids_may_not_share_a_folder(tmp_path):
    grids = [str(Office(tmp_path / office).grid_file) for office in ("north", "south")]
    with pytest.raises(InputError, match="two grids are named plain"):
        served_grids(Settings(serve={"grids": grids}))
