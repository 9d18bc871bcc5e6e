from types import SimpleNamespace

import numpy as np
import pytest

from bcdg_core.analysis.finishing import derived, finish, rounded
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.runs.fields import Field
from bcdg_core.runs.run import Stored
from tests.grids import NOON, make_grid


def test_a_grids_wind_direction_is_where_the_wind_comes_from():
    u, v = np.float32([[0, 0, 5, -5, 3, np.nan, 1, 1], [5, -5, 0, 0, 3, 1, 1, 1]])
    speed = np.float32([5, 5, 5, 5, 4, 5, 0, np.nan])
    parts = {"wind_u": u, "wind_v": v, "wind_speed": speed}
    found = derived(ELEMENTS["wind_dir"], NOON, lambda name, _: parts[name]).values
    np.testing.assert_array_equal(found, [180, 360, 270, 90, 225, np.nan, 0, np.nan])


def test_only_the_domain_is_finished():
    grid = make_grid(in_domain=np.array([[True, False], [True, True]]))
    raw = {"temp": [[50, 50], [50, np.nan]], "dewpoint": [[55, 55], [41, 32]]}
    found = finish(ELEMENTS["dewpoint"], NOON, grid, lambda name, _: np.float32(raw[name]))
    np.testing.assert_allclose(found.values, [[50, np.nan], [41, 32]], atol=0.1)
    assert found.counts["dewpoint_at_most_temp"] == 1


@pytest.fixture
def run(tmp_path):
    def store(value):
        stored = Stored(tmp_path / "field")
        stored.save(value)
        return stored

    return SimpleNamespace(store=store, file=tmp_path / "field")


@pytest.mark.parametrize("name", ELEMENTS)
@pytest.mark.parametrize("share", [0, 0.001, 0.05, 1])
def test_a_stored_field_comes_back_exactly(run, name, share):
    element, random = ELEMENTS[name], np.random.default_rng(1)
    low, high = element.limits
    raw = random.uniform(low, low + share * (high - low), 5000).astype(np.float32)
    raw[::7] = np.nan
    values = rounded(element, raw).values
    np.testing.assert_array_equal(Field(run, values, element).load(), values)


@pytest.mark.parametrize(("highest", "octets"), [(254, 1), (255, 2), (65_534, 2), (65_535, 4)])
def test_a_stored_field_takes_as_few_bytes_as_its_range_needs(run, highest, octets):
    element = ELEMENTS["visibility"]  # which GRIB2 holds in whole metres
    miles = np.resize(np.float32([0, highest / 1609.344, np.nan]), 300_000)
    values = rounded(element, miles).values
    field = Field(run, values, element)
    assert run.file.stat().st_size // 300_000 == octets
    np.testing.assert_array_equal(field.load(), values)


def test_a_stored_field_may_be_missing_throughout_and_be_replaced(run):
    element = ELEMENTS["sky_cover"]
    field = Field(run, np.full(9, np.nan, np.float32), element)
    assert np.isnan(field.load()).all()
    field.save(np.arange(9, dtype=np.float32))
    assert list(field.load()) == list(range(9))
