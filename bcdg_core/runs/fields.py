"""The fields that a run keeps on disk between its steps.

A forecast has hundreds, and writing them as floats would take longer than analysing them. Once
rounded, most have so few levels that a gridpoint takes a byte or two.
"""

import numpy as np
from numpy.typing import NDArray

from bcdg_core.base.compiled import kernel
from bcdg_core.base.elements import Element
from bcdg_core.io.grib.writing import quantize, scaling_of
from bcdg_core.runs.run import Run, Stored


class Field:
    """A value for each gridpoint of the domain."""

    def __init__(self, run: Run, values: NDArray, rounded_as: Element | None = None) -> None:
        self._element = rounded_as if rounded_as and rounded_as.grib else None
        self._stored: Stored[tuple[NDArray, NDArray | None]] = run.store(self._coded(values))

    def save(self, values: NDArray) -> None:
        self._stored.save(self._coded(values))

    def load(self) -> NDArray[np.float32]:
        codes, levels = self._stored.load()
        return codes if levels is None else _decode(codes, levels)

    def discard(self) -> None:
        self._stored.path.unlink()

    def _coded(self, values: NDArray) -> tuple[NDArray, NDArray | None]:
        if self._element:
            scale, least = scaling_of(self._element).scale, float(np.fmin.reduce(values))
            if (count := np.rint((np.fmax.reduce(values) - least) * scale) + 1) < 2**16:
                codes = np.empty(len(values), np.min_scalar_type(int(count)))
                _encode(values, least, scale, count, codes)
                levels = np.append(least + np.arange(count) / scale, np.nan)
                return codes, quantize(levels, self._element)
        return values, None


# In NumPy, these two would add a tenth to the time of a MOS cycle.
@kernel
def _encode(values: NDArray, least: float, scale: float, missing: float, codes: NDArray) -> None:
    for n in range(len(values)):
        codes[n] = np.int32(missing if np.isnan(values[n]) else (values[n] - least) * scale + 0.5)


@kernel
def _decode(codes: NDArray, levels: NDArray) -> NDArray[np.float32]:
    values = np.empty(len(codes), np.float32)
    for n in range(len(codes)):
        values[n] = levels[codes[n]]
    return values
