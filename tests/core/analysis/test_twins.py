"""The kernels that survey the grid, compare neighbours and finish a field, against plain NumPy."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.distance import cdist

from bcdg_core.analysis import AnalysisSettings
from bcdg_core.analysis.buddies import Buddies
from bcdg_core.analysis.lattice.extremes import patches_around
from bcdg_core.analysis.lattice.slopes import _moments
from bcdg_core.analysis.layers import Layer
from bcdg_core.analysis.reach import blank_unreached
from bcdg_core.analysis.scales import to_element_scale
from bcdg_core.analysis.stations import _surveyed, locate
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.grids import INLAND_WATER, LAND, OCEAN, landscape
from bcdg_core.grids.sampling import at_stations
from tests.grids import make_grid, reports_at
from tests.landscapes import mountains

ROWS, COLUMNS = np.indices((80, 100))
WATERS = [COLUMNS + ROWS / 3 < 30, np.hypot(ROWS - 40, COLUMNS - 70) < 9]
GRID = make_grid(mountains(), np.select(WATERS, [OCEAN, INLAND_WATER], LAND))
X, Y = np.random.default_rng(0).uniform(0, [99, 79], (120, 2)).T
DISTANCE = np.hypot(COLUMNS - X[:, None, None], ROWS - Y[:, None, None])  # [place, row, column]


def within(before, after):
    """[place, row, column]: the box from `before` gridpoints before a place to `after` after."""
    up, across = ROWS - Y.astype(int)[:, None, None], COLUMNS - X.astype(int)[:, None, None]
    return (up >= -before) & (up <= after) & (across >= -before) & (across <= after)


def least(values, where):
    return np.where(where, values, np.inf).min(axis=(1, 2))


def nearest(field, where):
    return field.take(np.where(where, DISTANCE, np.inf).reshape(len(X), -1).argmin(axis=1))


def test_the_survey_of_ground_and_water():
    ground, lowest, highest, to_land, water = _surveyed(GRID, X, Y, 4.8)
    np.testing.assert_allclose(ground, ndimage.map_coordinates(GRID.terrain, [Y, X], order=1), 1e-6)
    np.testing.assert_array_equal(lowest, least(GRID.terrain, within(1, 2)))
    np.testing.assert_array_equal(highest, -least(-GRID.terrain, within(1, 2)))
    wet = GRID.surface != LAND
    by_water = (wet & within(4, 5)).any(axis=(1, 2))
    np.testing.assert_allclose(to_land, np.where(by_water, least(DISTANCE, ~wet & within(4, 5)), 0))
    expected = np.where(least(DISTANCE, wet) < 4.8, nearest(GRID.surface, wet), LAND)
    np.testing.assert_array_equal(water, expected)


@pytest.mark.parametrize("surface", [LAND, OCEAN])
def test_interpolation(surface):
    values, own = np.random.default_rng(1).normal(size=ROWS.shape), GRID.surface == surface
    near = own & within(5, 6)
    expected = np.select(
        [(own | ~within(0, 1)).all(axis=(1, 2)), near.any(axis=(1, 2))],
        [ndimage.map_coordinates(values, [Y, X], order=1), nearest(values, near)],
        np.nan,
    )
    np.testing.assert_allclose(at_stations(values, GRID, X, Y, surface), expected)


def test_the_terms_of_the_landscape():
    height_m = np.random.default_rng(2).uniform(0, 2500, len(X))
    step, fields = landscape._surroundings(GRID)
    at = [(Y + 0.5) / step - 0.5, (X + 0.5) / step - 0.5]
    region, local, floor, *others = (
        ndimage.map_coordinates(field, at, order=1, mode="nearest") for field in fields
    )
    km = height_m / 1000
    rise = np.maximum(km - floor, 0) + 0.01
    own = [km, km - region, (km - local) / np.hypot(0.15, km - local)]
    own += [np.sqrt(rise / (1 + rise)) - 0.25]
    found = landscape.terms_at(GRID, X, Y, height_m)
    np.testing.assert_allclose(found, np.column_stack(own + others), atol=1e-4)


def test_differences_from_neighbours_and_their_credibility():
    stations = locate(reports_at(GRID, X, Y, temp_f=0.0), ELEMENTS["temp"], GRID, 12)
    buddies = Buddies.of(stations, AnalysisSettings().lattice, 2.5)
    rng, km = np.random.default_rng(3), 2.5 * cdist(*[np.column_stack([X, Y])] * 2)
    columns, weight = rng.normal(0, 3, (len(X), 2)), rng.uniform(0.1, 1, len(X))
    rank = km.argsort(axis=1).argsort(axis=1)
    closest = (rank >= 1) & (rank <= 12)
    shares = closest * weight / (km + 10) ** 2
    expected = columns - shares @ columns / shares.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(buddies.differences(columns, weight), expected, atol=1e-5)
    size = np.abs(columns[:, 0])
    usual, robustness = buddies.settings.scatter, buddies.settings.robustness
    scatter = (closest @ size.clip(max=5 * usual) / 12 + usual) / 2
    expected = 1 / (1 + robustness * (size / scatter) ** 2)
    np.testing.assert_allclose(buddies.credibility(columns[:, 0]), expected)


def test_the_moments_of_a_regression():
    series, weight = np.random.default_rng(4).normal(size=(5, len(X))), X / 100
    np.testing.assert_allclose(_moments(series, weight), series * weight @ series.T)


def test_patches():
    amounts, radius = X - 50, 3 + Y / 10
    site = least(GRID.terrain, within(0, 1)), -least(-GRID.terrain, within(0, 1))
    off_level = GRID.terrain - GRID.terrain.clip(*(each[:, None, None] for each in site))
    square = radius[:, None, None] ** 2
    weight = ((square - DISTANCE**2) / (square - 1)).clip(0, 1) ** 2
    weight *= np.exp(-((off_level / 150) ** 2))
    expected = np.tensordot(amounts, weight, 1) / np.maximum(weight.sum(axis=0), 1)
    found = patches_around(X, Y, amounts, radius, GRID).at(np.arange(ROWS.size))
    np.testing.assert_allclose(found, expected.ravel(), atol=1e-4)


def test_gridpoints_beyond_reach():
    values, land = np.zeros(ROWS.shape, np.float32), GRID.surface == LAND
    blank_unreached(values, GRID, Layer(LAND, land, np.arange(3), 30.0), X[:3], Y[:3])
    beyond = DISTANCE[:3].min(axis=0) - 30
    sure = np.abs(beyond) > 2  # the distance is interpolated
    np.testing.assert_array_equal(np.isnan(values)[sure], (land & (beyond > 0))[sure])


def test_the_way_back_to_the_elements_scale():
    roots = np.random.default_rng(5).normal(0, 4, ROWS.shape).astype(np.float32)
    amounts = roots * np.abs(roots)
    to_element_scale(roots, X, ELEMENTS["qpf06"], AnalysisSettings(square_root=True, trace=0.5))
    np.testing.assert_allclose(roots, np.where(amounts < 0.5, 0, amounts).clip(max=40))
