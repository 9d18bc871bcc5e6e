from datetime import UTC, date, datetime

import numpy as np
import pytest

from bcdg_core.base.errors import InputError
from bcdg_core.base.times import utc


@pytest.mark.parametrize(
    "time", ["2024-03-14 19:00-05:00", date(2024, 3, 15), np.datetime64("2024-03-15T00:00", "ns")]
)
def test_any_kind_of_time_becomes_utc(time):
    assert utc(time) == datetime(2024, 3, 15, tzinfo=UTC)


def test_what_is_no_time_is_refused():
    with pytest.raises(InputError, match="7 is not a time"):
        utc(7)
