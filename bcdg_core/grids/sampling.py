"""Values between gridpoints, without regard to land and water."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import distance_transform_edt

from bcdg_core.grids.geometry import Geometry


def sample(values: NDArray, geometry: Geometry, lat: ArrayLike, lon: ArrayLike) -> NDArray:
    """Bilinear values at places, from an array whose last two axes are rows and columns."""
    return bilinear(values, *geometry.position(lat, lon))


def bilinear(values: NDArray, column: NDArray, row: NDArray) -> NDArray[np.float64]:
    """Values at fractional positions: NaN off the array, or where the nearest point is missing.

    The other missing corners are left out, so a value reaches to the edge of its own cell.
    """
    rows, columns = values.shape[-2:]
    inside = (column >= -0.5) & (column <= columns - 0.5) & (row >= -0.5) & (row <= rows - 0.5)
    column = np.clip(np.where(inside, column, 0), 0, columns - 1)
    row = np.clip(np.where(inside, row, 0), 0, rows - 1)
    left, below = column.astype(np.intp), row.astype(np.intp)
    right, above = np.minimum(left + 1, columns - 1), np.minimum(below + 1, rows - 1)

    total = weights = np.zeros(())
    for j, row_weight in ((below, 1 - (row - below)), (above, row - below)):
        for i, column_weight in ((left, 1 - (column - left)), (right, column - left)):
            corner = values[..., j, i]
            weight = np.where(np.isnan(corner), 0, row_weight * column_weight)
            total, weights = total + weight * np.nan_to_num(corner), weights + weight

    nearest = values[..., np.rint(row).astype(np.intp), np.rint(column).astype(np.intp)]
    return total / np.where(inside & ~np.isnan(nearest), weights, np.nan)


def fill_from_nearest(values: NDArray, missing: NDArray) -> NDArray:
    if not missing.any():
        return values
    nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)
    return values[tuple(nearest)]
