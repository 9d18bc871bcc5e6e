"""Fields as the viewer reads them: as exact as their GRIB2, and quick to pack and to unpack.

A value is `low + (code - 1) * step`, and code 0 is missing. Each code is stored as its difference
from the one before, folded to 0, -1, 1, -2... Thirty-two differences make a block: a byte gives
their width in bits, and they follow with the lowest bit first. A byte of 32 or more stands alone
for (byte - 31) blocks without a change. field.js reads it back.

This packs as tightly as zlib in a seventh of the time: seconds of every national run's report.
"""

import base64
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcdg_core.base.compiled import kernel
from bcdg_core.base.elements import Element
from bcdg_core.base.units import convert

_BLOCK = 32
_MOST_CODES = 2**22  # a difference then fits the 32-bit shifts of JavaScript


def step_of(element: Element, values: NDArray[np.float32]) -> float:
    """The step of the element's GRIB2 or, if it has none, four digits of the values' range."""
    if element.classes:
        return 1.0
    if grib := element.grib:
        return convert(10.0**-grib.decimals, grib.unit, element.unit, difference=True)
    low, high = _extremes(values)
    return 10.0 ** (math.floor(math.log10(high - low or abs(high) or 1)) - 4)


def pack(values: NDArray[np.float32], step: float) -> dict[str, Any]:
    """Rows of a field, ready for JSON."""
    flat = np.ravel(values)
    low, high = _extremes(flat)
    step *= max(math.ceil((high - low) / step / _MOST_CODES), 1)
    blocks = base64.b64encode(_blocks(flat, low, step).data).decode()
    return {"low": low, "high": high, "step": step, "blocks": blocks}


def _extremes(values: NDArray[np.float32]) -> tuple[float, float]:
    low, high = (float(each.reduce(values, axis=None)) for each in (np.fmin, np.fmax))
    return (low, high) if math.isfinite(low) else (0.0, 0.0)


@kernel
def _blocks(values: NDArray, low: float, step: float) -> NDArray[np.uint8]:
    packed = np.empty((len(values) // _BLOCK + 1) * (3 * _BLOCK + 1), np.uint8)
    codes, folded = np.zeros(_BLOCK + 1, np.int32), np.zeros(_BLOCK, np.int32)
    size, header = 0, 0
    for start in range(0, len(values), _BLOCK):
        block = values[start : start + _BLOCK]
        codes[0] = codes[_BLOCK]
        for n in range(len(block)):
            codes[n + 1] = 0 if np.isnan(block[n]) else int((block[n] - low) / step + 1.5)
        codes[len(block) + 1 :] = codes[len(block)]
        bits_in_use = 0
        for n in range(_BLOCK):
            change = codes[n + 1] - codes[n]
            folded[n] = (change << 1) ^ (change >> 31)
            bits_in_use |= folded[n]
        width = 0
        while bits_in_use >> width:
            width += 1

        if width == 0 and size > 0 and _BLOCK <= packed[header] < 255:
            packed[header] += 1
            continue
        header, size = size, size + 1
        packed[header] = width if width else _BLOCK
        waiting, bits = np.int64(0), 0
        for n in range(_BLOCK):
            waiting |= np.int64(folded[n]) << bits
            bits += width
            if bits >= 32:  # a block is a whole number of 32-bit words
                for byte in range(4):
                    packed[size + byte] = (waiting >> 8 * byte) & 255
                size, waiting, bits = size + 4, waiting >> 32, bits - 32
    return packed[:size]
