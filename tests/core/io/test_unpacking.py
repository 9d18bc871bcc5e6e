"""bcdg's own unpacking, against ecCodes's."""

from pathlib import Path

import eccodes
import numpy as np
import pytest

from bcdg_core.io.grib.unpacking import unpack
from tests.runs import forecast_message

RELEASE = Path(__file__).parents[2] / "release" / "ca37d1d" / "output" / "runs"
RANDOM = np.random.default_rng(0)
ROWS, COLUMNS = np.indices((20, 30))
FIELDS = {
    "smooth": ("temp", 40 * np.sin(ROWS / 3) * np.cos(COLUMNS / 4)),
    "rough": ("visibility", RANDOM.uniform(0, 150, (20, 30))),
    "holes": ("temp", np.where(RANDOM.random((20, 30)) < 0.4, np.nan, ROWS - 30.0)),
    "mostly missing and dry": ("qpf06", np.where(ROWS < 9, np.nan, (COLUMNS == 7) * 0.25)),
    "in tens of pascals": ("sea_level_pressure", 1000 + ROWS * 0.7),
}


def sections_and_values(message):
    handle = eccodes.codes_new_from_message(message)
    try:
        eccodes.codes_set(handle, "missingValue", 1e20)
        values = eccodes.codes_get_values(handle)
        sections = message[eccodes.codes_get_long(handle, "offsetSection5") :]
        return sections, np.where(values == 1e20, np.nan, values).astype(np.float32)
    finally:
        eccodes.codes_release(handle)


@pytest.mark.parametrize("name", FIELDS)
def test_our_messages_read_as_eccodes_reads_them(name):
    sections, expected = sections_and_values(forecast_message(*FIELDS[name], hour=6))
    np.testing.assert_array_equal(unpack(sections, 600), expected.ravel())


@pytest.mark.parametrize("name", FIELDS)
def test_a_span_of_values_reads_the_same(name):
    sections, expected = sections_and_values(forecast_message(*FIELDS[name], hour=6))
    for start in range(0, 600, 23):
        span = range(start, min(start + 30, 600))
        np.testing.assert_array_equal(unpack(sections, 600, span)[span], expected.ravel()[span])


def test_so_do_those_that_eccodes_packed_for_a_release():
    covered = 0
    for path in RELEASE.glob("hourly/*/*/ds.*.bin"):
        sections, expected = sections_and_values(path.read_bytes())
        if (values := unpack(sections, expected.size)) is not None:
            np.testing.assert_array_equal(values, expected.ravel())
            covered += 1
    assert covered >= 10


def test_a_message_that_does_not_add_up_is_left_to_eccodes():
    sections, _ = sections_and_values(forecast_message(*FIELDS["holes"], hour=6))
    assert unpack(sections, 601) is None
    assert all(unpack(sections[:size], 600) is None for size in range(0, len(sections) - 4, 7))
    for at in range(120):
        damaged = sections[:at] + b"\xff" + sections[at + 1 :]
        values = unpack(damaged, 600)
        assert values is None or values.shape == (600,)
