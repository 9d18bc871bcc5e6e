"""The ray smoother for oceans and lakes: a mean along 16 rays, each of which stops at land.

A ray's sum is its neighbour's, plus the point that enters and minus the one that leaves. So the
cost does not grow with the radius. The work goes by spans: unbroken stretches of water in a row.
"""

import numpy as np
from numpy.typing import NDArray

from bcdg_core.base.compiled import in_bands, kernel
from bcdg_core.grids import LAND, Grid

# (rows, columns) of one step, for the seven rays that point north. Seven more mirror them.
_STEPS = ((1, 0), (1, 1), (1, -1), (1, 2), (1, -2), (2, 1), (2, -1))
_THREE_BY_THREE = 1.5  # rays this long reach the eight neighbours
_MARGIN = 2  # the longest step


def smooth_rays(values: NDArray[np.float32], grid: Grid, *, radius: float) -> NDArray[np.float32]:
    """Average each water point with the water that it can see within `radius`.

    Two rounds of a 3 x 3 mean then remove the streaks that the rays leave.
    """
    smoothed = np.array(values, np.float32, order="C")
    wet = np.pad((grid.surface != LAND) & grid.in_domain & ~np.isnan(smoothed), _MARGIN)
    edges = np.flatnonzero(wet.ravel()[1:] != wet.ravel()[:-1]) + 1
    rows, firsts = np.divmod(edges[::2], wet.shape[1])
    lengths = edges[1::2] - edges[::2]
    spans = np.column_stack([rows - _MARGIN, firsts - _MARGIN, lengths, lengths.cumsum() - lengths])
    sums = np.empty((2, 2, lengths.sum()), np.float32)  # north and south; total and count
    for reach in (float(radius), _THREE_BY_THREE, _THREE_BY_THREE):
        _average(smoothed, wet, spans, reach, sums)
    return smoothed


def _average(values: NDArray, wet: NDArray, spans: NDArray, radius: float, sums: NDArray) -> None:
    sums.fill(0)
    in_bands(lambda half, _: _sweep(values, wet, spans, radius, 1 - 2 * half, sums[half]), 2, 1)
    _finish(values, spans, int(radius), sums)


@kernel
def _sweep(
    values: NDArray, wet: NDArray, spans: NDArray, radius: float, sign: int, sums: NDArray
) -> None:
    """Add up the rays that point north (`sign` 1) or south (-1), starting from their far ends."""
    columns, width = values.shape[1], wet.shape[1]
    flat, is_wet = values.ravel(), wet.ravel()
    zero, one = np.float32(0), np.float32(1)
    # The rays of the last three rows. Unsigned indices spare numba a test for negative ones.
    totals, counts = np.zeros(3 * width, np.float32), np.zeros(3 * width, np.float32)
    entering, leaving = np.zeros(width, np.float32), np.zeros(width, np.float32)
    for step in _STEPS:
        up, right = sign * step[0], sign * step[1]
        most = int(radius / np.hypot(up, right))
        if most == 0:
            continue
        # A step passes between two gridpoints, which must be water too: no ray jumps a spit.
        ahead = up * width + right
        aside = 0 if right == 0 else np.sign(right) if abs(right) >= abs(up) else sign * width
        full, stride = np.float32(most), up * columns + right
        for index in range(len(spans)):
            span = len(spans) - 1 - index if sign > 0 else index
            row, first, length = spans[span, 0], spans[span, 1], np.uint64(spans[span, 2])
            y, x = row + _MARGIN, first + _MARGIN
            _copy(flat, row * columns + first + stride, spans[span, 2], entering)
            _copy(flat, row * columns + first + (most + 1) * stride, spans[span, 2], leaving)
            end, side = np.uint64(y * width + x + ahead), np.uint64(y * width + x + aside)
            other_side = np.uint64(y * width + x + ahead - aside)
            theirs, ours = np.uint64((y + up) % 3 * width + x + right), np.uint64(y % 3 * width + x)
            for i in range(length):  # into the spent buffers: overlapping rows do not vectorise
                points, leaves = counts[theirs + i], leaving[i]
                ray = totals[theirs + i] + entering[i] - (leaves if points == full else zero)
                is_open = is_wet[end + i] & is_wet[side + i] & is_wet[other_side + i]
                entering[i] = ray if is_open else zero
                leaving[i] = min(points + one, full) if is_open else zero
            offset = np.uint64(spans[span, 3])
            for i in range(length):
                totals[ours + i], counts[ours + i] = entering[i], leaving[i]
                sums[0, offset + i] += entering[i]
                sums[1, offset + i] += leaving[i]


@kernel
def _copy(flat: NDArray, first: int, length: int, into: NDArray) -> None:
    """Copy `flat[first : first + length]`, as far as it exists."""
    for i in range(max(0, -first), min(length, len(flat) - first)):
        into[np.uint64(i)] = flat[np.uint64(first + i)]


@kernel
def _finish(values: NDArray, spans: NDArray, most: int, sums: NDArray) -> None:
    """Add each point itself and its rays east and west, and write the mean over it."""
    running = np.zeros(values.shape[1] + 1)
    for index in range(len(spans)):
        row, first, length, offset = spans[index]
        span = values[row, first:]
        for i in range(length):
            running[i + 1] = running[i] + span[i]
        for i in range(length):
            west, east = np.uint64(max(i - most, 0)), np.uint64(min(i + most + 1, length))
            at = np.uint64(offset + i)
            total = running[east] - running[west] + sums[0, 0, at] + sums[1, 0, at]
            span[i] = np.float32(total) / (
                np.float32(east - west) + sums[0, 1, at] + sums[1, 1, at]
            )
