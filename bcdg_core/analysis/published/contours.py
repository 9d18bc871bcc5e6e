"""The contour-following smoother: the 13 rules in the appendix of the gridded MOS paper.

The rules ask only about terrain and surface, so they are applied once per grid. They leave a
stencil at each gridpoint: one bit for each neighbour that joins its average.
"""

from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from bcdg_core.base.compiled import in_bands, kernel
from bcdg_core.grids import LAND, Grid

# Bit k stands for the neighbour at (row, column) = _NEIGHBOURS[k] in the 3 x 3 box.
_NEIGHBOURS = ((1, 0), (1, 2), (0, 1), (2, 1), (0, 0), (2, 2), (0, 2), (2, 0))
_ALONG_X, _ALONG_Y, _RISING, _FALLING = 0b11, 0b1100, 0b11_0000, 0b1100_0000
_FIVE_POINT, _NINE_POINT = 0b1111, 0b1111_1111
_COASTAL = 0b1_0000_0000
_COASTAL_STRENGTH = 0.25


def smooth_contours(
    values: NDArray[np.float32],
    grid: Grid,
    *,
    strength: float,
    height_m: float = 100.0,
    mix_coasts: bool = True,
    smooth_peaks: bool = False,
    smooth_pits: bool = False,
) -> NDArray[np.float32]:
    """Replace each value G by (G + bA) / (1 + b), where A averages its neighbours on the contour.

    `strength` is b. Without `mix_coasts`, a coastal point averages only its own kind of surface.
    Peaks and pits, if smoothed, take the 5-point stencil. The grid's outermost points stay.
    """
    stencils = _stencils(grid, float(height_m), mix_coasts, smooth_peaks, smooth_pits)
    values = np.ascontiguousarray(values, np.float32)
    smoothed = np.empty_like(values)
    coastal = min(strength, _COASTAL_STRENGTH)
    shares = np.float32(strength / (1 + strength)), np.float32(coastal / (1 + coastal))
    in_bands(lambda *band: _smooth(values, stencils, *shares, smoothed, *band), len(values), 128)
    return smoothed


@lru_cache(maxsize=6)
def _stencils(
    grid: Grid, height_m: float, mix_coasts: bool, smooth_peaks: bool, smooth_pits: bool
) -> NDArray[np.uint16]:
    stencils = np.zeros(grid.terrain.shape, np.uint16)
    layers = grid.terrain, grid.surface, grid.in_domain
    given = (*layers, np.float32(height_m), mix_coasts, smooth_peaks, smooth_pits, stencils)
    in_bands(partial(_choose, *given), len(stencils), 128)
    return stencils


@kernel
def _choose(
    terrain: NDArray,
    surface: NDArray,
    in_domain: NDArray,
    height_m: np.float32,
    mix_coasts: bool,
    smooth_peaks: bool,
    smooth_pits: bool,
    stencils: NDArray,
    start: int,
    stop: int,
) -> None:
    rows, columns = terrain.shape
    for row in range(max(start, 1), min(stop, rows - 1)):
        for left in range(columns - 2):
            if not in_domain[row, left + 1]:
                continue
            own = surface[row, left + 1]
            alike = unlike = 0
            for bit in range(8):
                other = surface[row - 1 + _NEIGHBOURS[bit][0], left + _NEIGHBOURS[bit][1]]
                alike |= (other == own) << bit
                unlike |= ((other == LAND) != (own == LAND)) << bit
            allowed = _NINE_POINT & ~unlike if mix_coasts else alike
            if own == LAND and (_has(unlike, _ALONG_X) or _has(unlike, _ALONG_Y)):
                stencil = 0  # rule 1: an island or a spit
            elif not _has(allowed, _FIVE_POINT):  # rule 4
                stencil = _COASTAL | (_FIVE_POINT if mix_coasts else _FIVE_POINT & alike)
            elif own != LAND:  # rules 2 and 3
                stencil = _NINE_POINT if allowed == _NINE_POINT else _FIVE_POINT
            else:
                stencil = _inland(terrain, row, left, alike, height_m, smooth_peaks, smooth_pits)
            stencils[row, left + 1] = stencil


@kernel
def _inland(
    terrain: NDArray,
    row: int,
    left: int,
    land: int,
    height_m: np.float32,
    smooth_peaks: bool,
    smooth_pits: bool,
) -> int:
    """Rules 5 to 13, for a land point whose four nearest neighbours are land."""
    mean = centre = terrain[row, left + 1]
    for bit in range(8):
        mean += terrain[row - 1 + _NEIGHBOURS[bit][0], left + _NEIGHBOURS[bit][1]]
    mean /= np.float32(9)
    flat = level = lower = higher = 0
    for bit in range(8):
        height = terrain[row - 1 + _NEIGHBOURS[bit][0], left + _NEIGHBOURS[bit][1]]
        flat |= (abs(height - mean) <= height_m) << bit
        level |= (abs(height - centre) <= height_m * (1.0 if bit < 4 else 1.414)) << bit
        lower |= (height < centre) << bit
        higher |= (height > centre) << bit
    if abs(centre - mean) <= height_m and _has(flat, _FIVE_POINT):  # rules 5 and 6
        return _NINE_POINT if _has(flat & land, _NINE_POINT) else _FIVE_POINT
    if _has(lower, _FIVE_POINT):  # rule 7
        return _FIVE_POINT if smooth_peaks else 0
    if _has(higher, _FIVE_POINT):  # rule 8
        return _FIVE_POINT if smooth_pits else 0
    if _has(level, _ALONG_X):  # rule 9
        return _ALONG_X
    if _has(level, _ALONG_Y):  # rule 10
        return _ALONG_Y
    level &= land
    return _RISING * _has(level, _RISING) | _FALLING * _has(level, _FALLING)  # rules 11 to 13


@kernel
def _has(bits: int, wanted: int) -> bool:
    return bits & wanted == wanted


@kernel
def _smooth(
    values: NDArray,
    stencils: NDArray,
    share: np.float32,
    coastal_share: np.float32,
    smoothed: NDArray,
    start: int,
    stop: int,
) -> None:
    rows, columns = values.shape
    zero, one = np.float32(0), np.float32(1)
    for row in range(start, stop):
        if row == 0 or row == rows - 1:
            for column in range(columns):
                smoothed[row, column] = values[row, column]
            continue
        smoothed[row, 0], smoothed[row, -1] = values[row, 0], values[row, -1]
        box = values[row - 1 : row + 2]
        for left in range(columns - 2):  # free of branches, so that it vectorises
            stencil, centre = stencils[row, left + 1], box[1, left + 1]
            total = count = zero
            for bit in range(8):
                step = box[_NEIGHBOURS[bit][0], left + _NEIGHBOURS[bit][1]] - centre
                joins = (np.uint16(stencil & (1 << bit)) != 0) & (step == step)
                total += step if joins else zero
                count += one if joins else zero
            pull = coastal_share if stencil >= _COASTAL else share
            smoothed[row, left + 1] = centre + pull * total / max(count, one)
