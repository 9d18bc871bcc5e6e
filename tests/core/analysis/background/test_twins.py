"""The kernels that move a model's field to the grid and mix it in, each against plain NumPy."""

import numpy as np
import pytest
from scipy import ndimage

from bcdg_core.analysis.background.downscaling import _lift, _step_sums
from bcdg_core.analysis.background.footprint import _carry_over, _sample
from bcdg_core.analysis.background.guided import _mix_band

SHAPE, PLACES = (14, 19), 300


def uniform(seed, low, high, shape=PLACES):
    return np.random.default_rng(seed).uniform(low, high, shape).astype(np.float32)


def with_gaps(values, seed):
    return np.where(uniform(seed, 0, 1, values.shape) < 0.1, np.float32(np.nan), values)


def bilinear(field, column, row):
    return ndimage.map_coordinates(field, [row, column], order=1, mode="nearest")


ROWS, COLUMNS = np.indices(SHAPE)
LAND = COLUMNS + ROWS / 2 + uniform(0, 0, 3, SHAPE) > 10
COLUMN, ROW = uniform(1, 0, SHAPE[1] - 1), uniform(2, 0, SHAPE[0] - 1)
ON_LAND = uniform(3, 0, 1) < 0.6


def test_sampling_each_surface():
    water, land = both = uniform(4, 0, 50, (2, *SHAPE))
    column, found = with_gaps(COLUMN, 5), np.empty(PLACES, np.float32)
    expected = np.where(ON_LAND, bilinear(land, COLUMN, ROW), bilinear(water, COLUMN, ROW))
    _sample(both, column, ROW, ON_LAND, found, 0, PLACES)
    np.testing.assert_allclose(found, np.where(np.isnan(column), np.nan, expected), atol=1e-4)


def test_carrying_each_surface_over_the_other():
    values = with_gaps(uniform(6, 0, 50, SHAPE), 7)
    square = (np.mgrid[-2:3, -2:3] ** 2).sum(axis=0)
    weights = 1 / np.where(square, square, np.inf) ** 2
    both = np.array([values, values])
    _carry_over(both, LAND, np.argwhere(np.ones(SHAPE)))
    for found, own in zip(both, (~LAND, LAND), strict=True):
        known = own & ~np.isnan(values)
        total, weight = (
            ndimage.convolve(np.where(known, each, 0.0), weights, mode="constant")
            for each in (values, 1)
        )
        expected = np.divide(total, weight, values.copy(), where=~own & (weight > 0))
        np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("block", [1, 4])
def test_the_sums_behind_the_lapse_rates(block):
    values, terrain = with_gaps(uniform(11, 0, 5, SHAPE), 12), uniform(13, 0, 100, SHAPE)

    def steps(field):
        return np.array([field[:-1, 1:], field[1:, :-1]]) - field[:-1, :-1]

    products, squares = ((steps(terrain) * steps(each)).sum(axis=0) for each in (values, terrain))
    counts = LAND[:-1, :-1] & LAND[:-1, 1:] & LAND[1:, :-1] & ~np.isnan(products)
    expected = np.zeros((2, *(-(-size // block) for size in SHAPE)))
    for sums, each in zip(expected, (products, squares), strict=True):
        np.add.at(sums, tuple(axis // block for axis in np.nonzero(counts)), each[counts])
    np.testing.assert_allclose(_step_sums(values, terrain, LAND, block), expected, 1e-5, 1e-3)


def test_lifting_to_our_terrain():
    rates, rise, values = uniform(14, -17, 27, (4, 5)), uniform(15, -900, 900), uniform(16, 0, 50)
    rate = bilinear(rates, (COLUMN + 0.5) / 4 - 0.5, (ROW + 0.5) / 4 - 0.5)
    near_m = rise.clip(-300, 300)
    expected = values + (rate * near_m + np.minimum(rate, -3.6) * (rise - near_m)) / 1000
    _lift(rates, 4, -3.6, COLUMN, ROW, ON_LAND, rise, values, 0, PLACES)
    np.testing.assert_allclose(values, expected, atol=1e-4)


@pytest.mark.parametrize(("square_root", "trace"), [(False, 0.0), (True, 0.5)])
def test_mixing_the_two_analyses(square_root, trace):
    values, background = (with_gaps(uniform(seed, 0, 9), seed + 1) for seed in (17, 19))
    increment, share = uniform(21, -3, 3), uniform(23, 0, 1)
    power = 2 if square_root else 1
    own, guided = values ** (1 / power), background ** (1 / power) + increment
    mixed = np.where(np.isnan(own), guided, (1 - share) * own + share * guided)
    mixed = np.sign(mixed) * np.abs(mixed) ** power
    mixed = np.where(mixed < trace, 0, mixed) if trace else mixed
    expected = np.where(np.isnan(background), values, mixed.clip(-1, 8))
    _mix_band(square_root, trace, -1.0, 8.0, values, increment, background, share)
    np.testing.assert_allclose(values, expected, atol=1e-4)
