"""From smooth surfaces and the landscape to gridpoints."""

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.lattice.fit import HEATED_KM, Fit
from bcdg_core.analysis.lattice.splines import Lattice, Spline, spline
from bcdg_core.base.compiled import in_bands, inlined, kernel
from bcdg_core.grids import Grid
from bcdg_core.grids.landscape import (
    ALTITUDE,
    OWN_TERMS,
    STORED_SCALE,
    own_terms_on,
    terms_at,
)
from bcdg_core.grids.neighbours import once_per_grid

f32 = np.float32
_BAND_ROWS = 64
_CONSTANT, _TOP, _STEEPER, _HEATED = range(OWN_TERMS, OWN_TERMS + 4)  # the profile's fields


def evaluate(values: NDArray, mask: NDArray, grid: Grid, fit: Fit) -> None:
    """Set the gridpoints of `mask` that are in the domain."""
    level, slopes = fit.level, fit.slopes
    rows, columns = grid.geometry.shape
    axes = np.arange(columns, dtype=float), np.arange(rows, dtype=float)
    if slopes.nodes[..., OWN_TERMS:].any():
        level = _with_surroundings(level, slopes)
    level_at, slopes_at = level.lattice.position(*axes), slopes.lattice.position(*axes)
    fields = np.dstack([slopes.nodes[..., :OWN_TERMS], fit.profile.nodes])
    followed = np.flatnonzero(slopes.nodes[..., :OWN_TERMS].any(axis=(0, 1)))
    terms = own_terms_on(grid) if len(followed) else np.zeros((rows, 0, 0), np.int16)

    def in_band(start: int, stop: int) -> None:
        wanted = mask[start:stop] & grid.in_domain[start:stop]
        used = np.flatnonzero(wanted.any(axis=0))
        if len(used):
            span = slice(used[0], used[-1] + 1)
            level_lines = _lines(level.nodes, level_at[0][span], level_at[1][start:stop])
            slope_lines = _lines(
                fields, slopes_at[0][span], slopes_at[1][start:stop], len(followed)
            )
            band = values[start:stop], wanted, terms[start:stop], used[0]
            _evaluate_band(*band, *level_lines, *slope_lines, followed)

    in_bands(in_band, rows, _BAND_ROWS)


def _with_surroundings(level: Spline, slopes: Spline) -> Spline:
    """The terms of the surroundings are smooth, so their effect can join the level's nodes."""
    x, y = slopes.lattice.position(*level.lattice.node_places())
    x, y = x.clip(0, slopes.lattice.shape[1] - 2.001), y.clip(0, slopes.lattice.shape[0] - 2.001)
    lines = _spread(np.ascontiguousarray(slopes.nodes[..., OWN_TERMS:]), x)
    nodes, terms = level.nodes[..., 0].copy(), terms_at_nodes(level.lattice)
    in_bands(lambda *band: _add_products(nodes, terms, lines, y, *band), len(nodes), 128)
    return Spline(level.lattice, nodes[..., None])


@once_per_grid
def terms_at_nodes(lattice: Lattice) -> NDArray:
    """The terms of the surroundings, [row, term, column]."""
    x, y = np.meshgrid(*lattice.node_places())
    terms = terms_at(lattice.grid, x.ravel(), y.ravel(), np.zeros(x.size))[:, OWN_TERMS:]
    return np.ascontiguousarray(terms.reshape(*x.shape, -1).mT, f32)


@kernel
def _add_products(
    nodes: NDArray, terms: NDArray, lines: NDArray, y: NDArray, start: int, stop: int
) -> None:
    slope = np.empty(nodes.shape[1], f32)
    for row in range(start, stop):
        for k in range(terms.shape[1]):
            _blend(lines, y[row], k, slope)
            for i in range(len(slope)):
                nodes[row, i] += slope[i] * terms[row, k, i]


def _lines(nodes: NDArray, x: NDArray, y: NDArray, needed: int = 1) -> tuple[NDArray, NDArray]:
    """The lattice rows under the grid rows `y`, at the columns `x`; and `y` among those rows."""
    first = int(y[0])
    return _spread(nodes[first : int(y[-1]) + 3 if needed else first], x), y - first


@kernel
def _spread(nodes: NDArray, x: NDArray) -> NDArray:
    rows, _, count = nodes.shape
    lines = np.empty((rows, count, len(x)), f32)
    firsts, shares = np.empty(len(x), np.uint32), np.empty((3, len(x)), f32)
    for i in range(len(x)):
        firsts[i], (shares[0, i], shares[1, i], shares[2, i]) = spline(x[i])
    for row in range(rows):
        for k in range(count):
            line, at = lines[row, k], np.ascontiguousarray(nodes[row, :, k])
            for i in range(len(x)):
                first = firsts[i]
                line[i] = (
                    shares[0, i] * at[first]
                    + shares[1, i] * at[first + 1]
                    + shares[2, i] * at[first + 2]
                )
    return lines


@kernel
def _evaluate_band(
    values: NDArray,
    wanted: NDArray,
    terms: NDArray,
    west: int,
    level_lines: NDArray,
    level_y: NDArray,
    slope_lines: NDArray,
    slope_y: NDArray,
    followed: NDArray,
) -> None:
    """The grid's form of `Fit.at`."""
    width = level_lines.shape[2]
    total, slope, top = np.zeros(width, f32), np.zeros(width, f32), np.zeros(width, f32)
    unit = f32(1 / STORED_SCALE)
    for row in range(len(values)):
        _blend(level_lines, level_y[row], 0, total)
        if len(followed):
            for k in followed:
                _blend(slope_lines, slope_y[row], k, slope)
                term = terms[row, k, west:]
                for i in range(width):
                    total[i] += slope[i] * f32(term[i]) * unit
            _blend(slope_lines, slope_y[row], _CONSTANT, slope)
            total += slope
            _blend(slope_lines, slope_y[row], _TOP, top)
            altitude = terms[row, ALTITUDE, west:]
            for field, depth in (_STEEPER, f32(np.inf)), (_HEATED, f32(HEATED_KM)):
                _blend(slope_lines, slope_y[row], field, slope)
                for i in range(width):
                    total[i] += slope[i] * min(max(f32(altitude[i]) * unit - top[i], f32(0)), depth)
        line, keep = values[row, west:], wanted[row, west:]
        for i in range(width):
            line[i] = total[i] if keep[i] else line[i]


@inlined
def _blend(lines: NDArray, y: float, field: int, into: NDArray) -> None:
    row, (a, b, c) = spline(y)
    south, middle, north = lines[row, field], lines[row + 1, field], lines[row + 2, field]
    for i in range(len(into)):
        into[i] = f32(a) * south[i] + f32(b) * middle[i] + f32(c) * north[i]
