"""The ray smoother for oceans and lakes: a mean along 16 rays, each of which stops at land.

A ray's sum is its neighbour's, plus the point that enters and minus the one that leaves. So the
cost does not grow with the radius. The work goes by spans: unbroken stretches of water in a row.
"""

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.compiled import in_bands, kernel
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
    columns = values.shape[1]
    flat = values.ravel()
    zero, one = np.float32(0), np.float32(1)
    for step in _STEPS:
        up, right = sign * step[0], sign * step[1]
        most = int(radius / np.hypot(up, right))
        if most == 0:
            continue
        # A step passes between two gridpoints, which must be water too: no ray jumps a spit.
        side_up, side_right = (0, right // abs(right)) if abs(right) >= abs(up) else (sign, 0)
        if right == 0:
            side_up = side_right = 0
        recent = np.zeros((3, 2, columns + 2 * _MARGIN), np.float32)  # the last rows' rays
        for index in range(len(spans)):
            row, first, length, offset = spans[len(spans) - 1 - index if sign > 0 else index]
            y, x = row + _MARGIN, first + _MARGIN
            ahead = wet[y + up, x + right :]
            beside = wet[y + side_up, x + side_right :]
            opposite = wet[y + up - side_up, x + right - side_right :]
            their_total = recent[(y + up) % 3, 0, x + right :]
            their_count = recent[(y + up) % 3, 1, x + right :]
            total, count = recent[y % 3, 0, x:], recent[y % 3, 1, x:]
            all_total, all_count = sums[0, offset:], sums[1, offset:]
            here, stride = row * columns + first, up * columns + right
            entering = _stretch(flat, here + stride, length)
            leaving = _stretch(flat, here + (most + 1) * stride, length)
            full = np.float32(most)
            for i in range(length):
                ray, points, enters, leaves = (
                    their_total[i],
                    their_count[i],
                    entering[i],
                    leaving[i],
                )
                ray += enters - (leaves if points == full else zero)
                is_open = ahead[i] & beside[i] & opposite[i]
                total[i] = ray if is_open else zero
                count[i] = min(points + one, full) if is_open else zero
            for i in range(length):
                all_total[i] += total[i]
                all_count[i] += count[i]


@kernel
def _stretch(flat: NDArray, first: int, length: int) -> NDArray:
    """`flat[first : first + length]`, with zeros beyond the array's ends."""
    if first >= 0 and first + length <= len(flat):
        return flat[first : first + length]
    padded = np.zeros(length, np.float32)
    for i in range(max(0, -first), min(length, len(flat) - first)):
        padded[i] = flat[first + i]
    return padded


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
