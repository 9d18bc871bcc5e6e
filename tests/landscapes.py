"""Made-up terrain, and stations scattered over it."""

import numpy as np

from tests.grids import reports_at


def mountains(shape=(80, 100)):
    """Ridges and valleys from 0 to 2,000 m."""
    rows, columns = np.indices(shape)
    return np.rint(1000 + 600 * np.sin(columns / 5) * np.cos(rows / 7) + 400 * np.sin(columns / 17))


def scattered(grid, count, west=0, seed=0):
    """Reports without values, each on a gridpoint of its own east of column `west`."""
    rows, columns = grid.geometry.shape
    chosen = np.random.default_rng(seed).choice(rows * (columns - west), count, replace=False)
    return reports_at(grid, chosen // rows + west, chosen % rows)
