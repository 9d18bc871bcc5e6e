"""GRIB2's complex packing with spatial differencing: data templates 5.3 and 7.3.

Each value is stored as its difference from what the values before it predict. The differences are
split into groups, and each group takes only as many bits as its range needs. ecCodes searches hard
for the best groups, which takes longer than analysing the field. Here they grow from short blocks.
"""

import struct

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros
from numpy.typing import NDArray

from bcdg_core.base.compiled import inlined, kernel

MISSING = np.iinfo(np.int32).max
LARGEST = 2**24  # readers work in float32, which holds no larger whole number exactly
FEWEST = 3  # values that are not missing: the first two are stored as they are

_BLOCK, _MOST_BLOCKS = 8, 128  # a group's length is a number of blocks
_GROUP_BITS = 18  # about what describing a group costs
_OCTETS = 4  # for each of the first values, and for the least difference
# A group's row: its least and greatest difference, whether a value is missing, and its blocks.
_LOW, _HIGH, _GAP, _BLOCKS = range(4)
_NO_BITMAP = struct.pack(">IBB", 6, 6, 255)


def data_sections(counts: NDArray[np.int32], low: int, decimals: int, substitute: float) -> bytes:
    """Sections 5 to 7 for whole numbers from `low` up, or `MISSING`. They are overwritten."""
    order = _better_order(counts)
    first = _difference(counts, order)
    groups = _group(counts)
    present = groups[:, _LOW] <= groups[:, _HIGH]
    has_gaps = bool(groups[:, _GAP].any())
    least = int(groups[:, _LOW].min())

    widths = _widths(groups, has_gaps)
    # Where values are missing, all bits set means missing, for a group's reference too.
    reference_bits = max(int(groups[present, _LOW].max() - least + has_gaps).bit_length(), 1)
    references = np.where(present, groups[:, _LOW].astype(np.int64) - least, 2**reference_bits - 1)
    lengths = groups[:, _BLOCKS].astype(np.int64) - 1
    width_bits, length_bits = (max(int(each.max()).bit_length(), 1) for each in (widths, lengths))
    last_length = len(counts) - _BLOCK * int(groups[:-1, _BLOCKS].sum())

    representation = b"".join(
        [
            struct.pack(">IBIHfH", 49, 5, len(counts), 3, low, 0),
            _signed(decimals, 2),
            struct.pack(">BBBBfI", reference_bits, 0, 1, has_gaps, substitute, 2**32 - 1),
            struct.pack(">IBBIBI", len(groups), 0, width_bits, _BLOCK, _BLOCK, last_length),
            struct.pack(">BBB", length_bits, order, _OCTETS),
        ]
    )
    data = b"".join(
        [
            *(_signed(int(value) - low, _OCTETS) for value in first),
            _signed(least, _OCTETS),
            _pack_numbers(references, reference_bits).data,
            _pack_numbers(widths, width_bits).data,
            _pack_numbers(lengths, length_bits).data,
            _pack_groups(counts, groups, widths).data,
        ]
    )
    return b"".join([representation, _NO_BITMAP, struct.pack(">IB", 5 + len(data), 7), data])


def _signed(number: int, octets: int) -> bytes:
    """GRIB2 has a sign bit, not two's complement."""
    return (abs(number) | (number < 0) << (8 * octets - 1)).to_bytes(octets)


@kernel
def _better_order(counts: NDArray) -> int:
    """Second differences are the smaller ones in a smooth field, and first ones over terrain."""
    bits_first = bits_second = 0
    for n in range(2, len(counts), 61):
        a, b, c = counts[n - 2], counts[n - 1], counts[n]
        if max(a, b, c) != MISSING:
            bits_first += _bits(abs(c - b))
            bits_second += _bits(abs(c - 2 * b + a))
    return 2 if bits_second < bits_first else 1


@kernel
def _difference(counts: NDArray, order: int) -> NDArray:
    """Replace the values by their differences, skipping missing ones. Returns the first values."""
    first, found, n = np.zeros(order, np.int64), 0, 0
    while found < order:
        if counts[n] != MISSING:
            first[found], counts[n] = counts[n], 0
            found += 1
        n += 1
    last, slope, keeps_slope = first[-1], first[-1] - first[0], order - 1
    rest = counts[n:]
    for m in range(len(rest)):
        value = rest[m]
        if value != MISSING:
            rest[m] = value - last - slope
            last, slope = value, (value - last) * keeps_slope
    return first


@kernel
def _group(differences: NDArray) -> NDArray:
    """Start from single blocks, and join pairs of neighbours for as long as that saves bits."""
    groups, count = np.empty((-(-len(differences) // _BLOCK), 4), np.int32), 0
    for start in range(0, len(differences), _BLOCK):
        low, high, gap = MISSING, -MISSING, 0
        for n in range(start, min(start + _BLOCK, len(differences))):
            value = differences[np.uint64(n)]
            low, gap = min(low, value), gap | (value == MISSING)
            high = max(high, -MISSING if value == MISSING else value)
        last = groups[count - 1]
        is_same = count > 0 and last[_LOW] == low and last[_HIGH] == high and last[_GAP] == gap
        if is_same and last[_BLOCKS] < _MOST_BLOCKS:
            last[_BLOCKS] += 1
        else:
            _put(groups, count, low, high, gap, 1)
            count += 1
    before = 2 * count
    while count < 0.9 * before:
        before, count = count, _join_pairs(groups, count)
    return groups[:count]


@kernel
def _join_pairs(groups: NDArray, count: int) -> int:
    kept = n = 0
    while n < count:
        low, high, gap, blocks = groups[n, 0], groups[n, 1], groups[n, 2], groups[n, 3]
        n += 1
        if n < count and blocks + groups[n, _BLOCKS] <= _MOST_BLOCKS:
            low2, high2, gap2, blocks2 = groups[n, 0], groups[n, 1], groups[n, 2], groups[n, 3]
            both = min(low, low2), max(high, high2), gap | gap2
            apart = blocks * _width(low, high, gap, 1) + blocks2 * _width(low2, high2, gap2, 1)
            together = (blocks + blocks2) * _width(both[0], both[1], both[2], 1)
            if _BLOCK * (together - apart) < _GROUP_BITS:
                (low, high, gap), blocks = both, blocks + blocks2
                n += 1
        _put(groups, kept, low, high, gap, blocks)
        kept += 1
    return kept


@kernel
def _put(groups: NDArray, n: int, low: int, high: int, gap: int, blocks: int) -> None:
    groups[n, _LOW], groups[n, _HIGH], groups[n, _GAP], groups[n, _BLOCKS] = low, high, gap, blocks


@kernel
def _bits(number: int) -> int:
    return 64 - leading_zeros(np.int64(number))  # type: ignore[call-arg]


@kernel
def _width(low: int, high: int, gap: int, reserved: int) -> int:
    """A group that is constant, or missing throughout, needs no bits."""
    return 0 if low > high or (low == high and not gap) else _bits(high - low + reserved)


@kernel
def _widths(groups: NDArray, has_gaps: bool) -> NDArray:
    widths = np.empty(len(groups), np.int64)
    for n in range(len(groups)):
        widths[n] = _width(groups[n, _LOW], groups[n, _HIGH], groups[n, _GAP], int(has_gaps))
    return widths


@kernel
def _pack_numbers(numbers: NDArray, width: int) -> NDArray:
    octets, state = np.empty(len(numbers) * 4 + 4, np.uint8), (0, 0, 0)
    for number in numbers:
        state = _append(octets, state, number, width)
    return _finished(octets, state)


@kernel
def _pack_groups(differences: NDArray, groups: NDArray, widths: NDArray) -> NDArray:
    size = (groups[:, _BLOCKS] * widths).sum() * _BLOCK // 8
    octets, state, start = np.empty(size + 4, np.uint8), (0, 0, 0), 0
    for group in range(len(groups)):
        stop = min(start + _BLOCK * groups[group, _BLOCKS], len(differences))
        # A missing value is the largest, and so becomes all bits set.
        low, width, missing = groups[group, _LOW], widths[group], (1 << widths[group]) - 1
        if width <= 8 and (stop - start) % 4 == 0:  # four at a time, as nearly all are
            for first in range(start, stop if width else start, 4):
                four = 0
                for n in range(4):
                    four = four << width | min(differences[np.uint64(first + n)] - low, missing)
                state = _append(octets, state, four, 4 * width)
        else:
            for n in range(start, stop):
                state = _append(octets, state, min(differences[n] - low, missing), width)
        start = stop
    return _finished(octets, state)


_Writer = tuple[int, int, int]  # the octets written, the bits that wait, and how many they are


@inlined
def _append(octets: NDArray, state: _Writer, number: int, width: int) -> _Writer:
    at, waiting, count = state
    waiting, count = waiting << width | number, count + width
    if count >= 32:
        count -= 32
        for n in range(4):
            octets[np.uint64(at + n)] = waiting >> (count + 24 - 8 * n) & 255
        at += 4
    return at, waiting, count


@kernel
def _finished(octets: NDArray, state: _Writer) -> NDArray:
    at, _, count = state
    _append(octets, state, 0, 32 - count)
    return octets[: at + (count + 7) // 8]
