"""The two-neighbour check, rule by rule, at a limit of 10."""

import numpy as np
import pytest

from bcdg_core.analysis.stations import locate
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.quality.two_neighbours import check
from tests.grids import make_grid, reports_at


def rejected(departures, values=(70, 50, 50, 50), heights=(0, 0, 0, 0), vce=0.0):
    columns, terrain = [10, 14, 18, 60], np.zeros((20, 80))
    terrain[10, columns] = heights
    grid = make_grid(terrain)
    points = reports_at(grid, columns, [10] * 4, temp_f=np.array(values, float))
    stations = locate(points, ELEMENTS["temp"], grid, 12)
    reasons = check(stations, np.array(departures, float), np.full(4, vce), np.full(4, 10.0))
    return np.flatnonzero(reasons.astype(bool)).tolist()


@pytest.mark.parametrize(
    ("departures", "expected"),
    [
        ((9.9, 0, 0, 0), []),
        ((12, 0, 0, 0), [0]),
        ((12, 0, 6.1, 0), []),
        ((12, 0, 5.9, 0), [0]),
        ((12, -8, 0, 0), [0]),  # the other way
        ((12, 0, 0, 8), [0]),  # not one of the two closest
        ((15.1, 9, 9, 0), [0]),
    ],
)
def test_a_neighbour_that_departs_the_same_way_gives_support(departures, expected):
    assert rejected(departures) == expected


def test_a_neighbour_that_agrees_once_height_is_allowed_for_gives_support():
    assert rejected((12, 0, 0, 0), heights=(0, 1500, 0, 0), vce=-0.01) == []
    assert rejected((12, 0, 0, 0), heights=(0, 1300, 0, 0), vce=-0.01) == [0]
