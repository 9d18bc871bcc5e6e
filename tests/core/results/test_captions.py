import pytest

from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.times import utc
from bcdg_core.results.annotations import period_caption
from bcdg_core.results.viewer.rendering import in_words
from tests.runs import GEOMETRIES

COLORADO, FIJI = GEOMETRIES["lambert"], GEOMETRIES["mercator-date-line"]


@pytest.mark.parametrize(
    ("name", "valid", "geometry", "caption"),
    [
        ("temp", "2021-01-05T00Z", COLORADO, "Valid Tue 2021-01-05 00:00 UTC"),
        ("qpf06", "2021-01-05T00Z", COLORADO, "6 hours to Tue 2021-01-05 00:00 UTC"),
        ("precip01", "2021-01-05T00Z", COLORADO, "The hour to Tue 2021-01-05 00:00 UTC"),
        ("max_temp", "2021-01-05T00Z", COLORADO, "Day of Mon 2021-01-04, 07:00 to 19:00 local"),
        ("min_temp", "2021-01-05T12Z", COLORADO, "Night of Mon 2021-01-04, 19:00 to Tue 08:00"),
        ("max_temp", "2021-01-05T06Z", FIJI, "Day of Tue 2021-01-05"),
    ],
)
def test_a_field_is_captioned_with_the_period_that_it_covers(name, valid, geometry, caption):
    assert period_caption(utc(valid), ELEMENTS[name], geometry).startswith(caption)


def test_no_rule_is_shown_by_its_key():
    assert in_words("dewpoint_at_most_temp") == "Dew point at most temperature"
    assert in_words("analyze wind_u") == "Analyze eastward wind"
