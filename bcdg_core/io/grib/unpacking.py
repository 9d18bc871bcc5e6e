"""Reading back the packing of packing.py, several times faster than ecCodes does.

This covers the messages that bcdg writes. ecCodes reads all others, and any that do not add up.
"""

import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcdg_core.base.compiled import inlined, kernel

_TEMPLATE_5_3 = struct.Struct(">5xIHfHHB2xB8xIBBIBIBBB")
_NO_BITMAP = struct.pack(">IBB", 6, 6, 255)
_WIDEST = 32  # bits
_MOST_DECIMALS = 30
_HEADER = 5  # octets of section 7
_PADDING = 8  # octets: numbers are read through a window that may reach past the last one


class _Representation(NamedTuple):
    """Section 5, in its own order."""

    values: int
    template: int
    reference: float
    binary_scale: int
    decimal_scale: int
    reference_bits: int
    missing_kinds: int
    groups: int
    least_width: int
    width_bits: int
    least_length: int
    length_step: int
    last_length: int
    length_bits: int
    order: int
    octets: int


def unpack(sections: bytes, count: int, span: range | None = None) -> NDArray[np.float32] | None:
    """The `count` values of a message from its section 5 on, or None if they are not covered.

    With a `span`, only those values are set, which is several times quicker if they are few.
    """
    if not sections.startswith(_NO_BITMAP, _TEMPLATE_5_3.size):
        return None
    given = _Representation(*_TEMPLATE_5_3.unpack_from(sections))
    data = sections[_TEMPLATE_5_3.size + len(_NO_BITMAP) + _HEADER :]
    decimals = _signed(given.decimal_scale.to_bytes(2))
    bits = given.reference_bits, given.width_bits, given.length_bits
    sizes = [(given.groups * width + 7) // 8 for width in bits]
    starts = np.cumsum([(given.order + 1) * given.octets, *sizes])
    if not (
        (given.template, given.values, given.binary_scale) == (3, count, 0)
        and abs(decimals) <= _MOST_DECIMALS
        and given.order in (1, 2)
        and given.missing_kinds in (0, 1)
        and 0 < given.octets <= 4
        and 0 < given.groups <= count
        and 0 < given.reference_bits <= max(bits) <= _WIDEST
        and starts[-1] <= len(data)
    ):
        return None

    *first, least = (
        _signed(data[start : start + given.octets]) for start in range(0, starts[0], given.octets)
    )
    octets, values = np.frombuffer(data + bytes(_PADDING), np.uint8), np.empty(count, np.float32)
    wanted = (span.start, span.stop) if span else (0, count)
    differences = np.array(first), least, 10.0**-decimals
    return values if _decode(octets, 8 * starts, given, differences, values, wanted) else None


def _signed(octets: bytes) -> int:
    """GRIB2 has a sign bit, not two's complement."""
    size = int.from_bytes(octets) % 2 ** (8 * len(octets) - 1)
    return -size if octets[0] & 0x80 else size


@inlined
def _number(octets: NDArray, bit: int, width: int) -> int:
    window, start = 0, np.uint64(bit >> 3)
    for n in range(8):  # which compiles to one load
        window = window << 8 | octets[start + np.uint64(n)]
    return window >> (64 - max(width, 1) - (bit & 7)) & ((1 << width) - 1)


@inlined
def _group(octets: NDArray, starts: NDArray, given: _Representation, group: int) -> tuple:
    """Its reference, width and length, and the number that means missing in it, or else -1."""
    reference = _number(octets, starts[0] + group * given.reference_bits, given.reference_bits)
    width = _number(octets, starts[1] + group * given.width_bits, given.width_bits)
    steps = _number(octets, starts[2] + group * given.length_bits, given.length_bits)
    width, length = given.least_width + width, given.least_length + given.length_step * steps
    # All bits set means missing: in a group of no width, those of its reference.
    has_gaps = given.missing_kinds and (width or reference == (1 << given.reference_bits) - 1)
    gap = (1 << width) - 1 if has_gaps else -1
    return reference, width, given.last_length if group == given.groups - 1 else length, gap


@inlined
def _sums(octets: NDArray, bit: int, width: int, length: int, low: int, gap: int) -> tuple:
    """How many of a group's differences are not missing, their sum, and the sum of their sums."""
    known = once = twice = 0
    if width == 0:
        known = length if gap else 0
        return known, known * low, known * (known + 1) // 2 * low
    for n in range(length):
        number = _number(octets, bit + n * width, width)
        if number != gap:
            once += low + number
            known, twice = known + 1, twice + once
    return known, once, twice


@kernel
def _decode(
    octets: NDArray,
    starts: NDArray,
    given: _Representation,
    differences: tuple,
    values: NDArray,
    wanted: tuple,
) -> bool:
    """False if the groups do not add up. `starts` are the first bits of section 7's four lists."""
    first, least, factor = differences
    order, bit, end = len(first), starts[3], 8 * (len(octets) - _PADDING)
    at = found = last = slope = 0
    for group in range(given.groups):
        low, width, length, gap = _group(octets, starts, given, group)
        start, at, low = at, at + length, low + least
        if width > _WIDEST or at > len(values) or bit + width * length > end:
            return False
        if start >= wanted[1]:
            return True
        if at <= wanted[0] and found >= order:
            known, once, twice = _sums(octets, bit, width, length, low, gap)
            last += known * slope + twice if order == 2 else once
            slope, bit = (slope + once) * (order - 1), bit + width * length
            continue
        for n in range(start, at):
            number = _number(octets, bit, width) if width else 0
            bit += width
            if number == gap:
                values[np.uint64(n)] = np.nan
                continue
            value = first[found] if found < order else last + slope + low + number
            last, slope, found = value, (value - last) * (order - 1), found + 1
            values[np.uint64(n)] = (value + given.reference) * factor
    return at == len(values)
