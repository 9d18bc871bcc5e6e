"""The fields that a run keeps on disk between its steps.

A forecast has hundreds, and writing them as floats would take longer than painting them. Once
rounded, most need one or two bytes for each gridpoint of the domain.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcdg_core.base.compiled import kernel
from bcdg_core.base.elements import Element
from bcdg_core.io.grib.encoding import Scaling, scaling_of
from bcdg_core.runs.run import Run


class _Coded(NamedTuple):
    """The whole numbers that GRIB2 will hold, less the least. The largest code means missing."""

    codes: NDArray
    least: float
    scaling: Scaling


class Field:
    """A value for each gridpoint of the domain. Prefect would search a dataclass on each call."""

    def __init__(
        self, run: Run, values: NDArray[np.float32], rounded_as: Element | None = None
    ) -> None:
        self._element = rounded_as
        self._stored = run.store(_smallest(values, rounded_as))

    def save(self, values: NDArray[np.float32]) -> None:
        self._stored.save(_smallest(values, self._element))

    def load(self) -> NDArray[np.float32]:
        kept = self._stored.load()
        return _decode(*kept, np.iinfo(kept.codes.dtype).max) if isinstance(kept, _Coded) else kept

    def discard(self) -> None:
        self._stored.path.unlink()


def _smallest(values: NDArray[np.float32], element: Element | None) -> _Coded | NDArray[np.float32]:
    if element is None or element.grib is None:
        return values
    scaling = scaling_of(element)
    extremes = np.array([np.fmin.reduce(values), np.fmax.reduce(values)], float)
    least, greatest = np.rint(extremes * scaling.scale + scaling.shift)
    for kind in np.uint8, np.uint16:
        if greatest - least < np.iinfo(kind).max:
            codes = np.empty(len(values), kind)
            _encode(values, least, scaling, np.iinfo(kind).max, codes)
            return _Coded(codes, least, scaling)
    return values


@kernel
def _encode(values: NDArray, least: float, scaling: Scaling, missing: int, codes: NDArray) -> None:
    for n in range(len(values)):
        code = values[n] * scaling.scale + (scaling.shift - least + 0.5)
        codes[n] = np.int32(missing if np.isnan(code) else code)


@kernel
def _decode(codes: NDArray, least: float, scaling: Scaling, missing: int) -> NDArray[np.float32]:
    values = np.empty(len(codes), np.float32)
    for n in range(len(codes)):
        value = np.float32((np.int32(codes[n]) + least - scaling.shift) / scaling.scale)
        values[n] = np.float32(np.nan) if codes[n] == missing else value
    return values
