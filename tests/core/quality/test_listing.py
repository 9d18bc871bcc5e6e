"""A station's record as `bcdg stations` and the viewer give it."""

import numpy as np
import pytest

from bcdg_core.quality.listing import station_records
from tests.grids import NOON
from tests.networks import AIRPORTS, history_of, observed

SPIKED, ALWAYS_OFF = "A0010", "A0020"


@pytest.mark.parametrize("hours", [7, 30])
def test_one_wild_reading_makes_no_bias_and_a_lasting_one_is_not_sound(tmp_path, hours):
    def reports_of(age):
        table = observed(AIRPORTS, age).set_index("station")
        table.loc[SPIKED, "temp_f"] += 31 * (age == 0)
        table.loc[ALWAYS_OFF, "temp_f"] += 34
        return table.reset_index()

    folder = history_of(tmp_path, reports_of, np.arange(hours)).folder
    records = station_records(folder, NOON).query("element == 'temp'").set_index("station")
    assert not (records.loc[SPIKED, ["bias", "bias_day", "bias_night"]].abs() > 3).any()
    assert records["verdict"][ALWAYS_OFF] in (["offset"] if hours > 24 else ["offset", "new"])
