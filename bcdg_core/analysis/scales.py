"""The scale on which an element is analysed, such as its square root, and the way back."""

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.preset import AnalysisSettings
from bcdg_core.base.compiled import in_bands, kernel
from bcdg_core.base.elements import Element


def to_analysis_scale(values: NDArray, settings: AnalysisSettings) -> NDArray:
    if settings.zero_as:
        values = np.where(values == 0, settings.zero_as, values)
    return np.sign(values) * np.sqrt(np.abs(values)) if settings.square_root else values


def to_element_scale(
    values: NDArray, reported: NDArray, element: Element, settings: AnalysisSettings
) -> None:
    """Undo `to_analysis_scale` in place, and keep the field within what is possible."""
    low, high = element.limits
    if settings.overshoot is not None:
        low = max(low, reported.min() - settings.overshoot)
        high = min(high, reported.max() + settings.overshoot)
    bounds = np.float32(low), np.float32(high), np.float32(settings.trace or -np.inf)

    def restore(start: int, stop: int) -> None:
        _restore(values[start:stop].reshape(-1), settings.square_root, *bounds)

    in_bands(restore, len(values), band=256)


@kernel
def _restore(
    values: NDArray, square: bool, low: np.float32, high: np.float32, trace: np.float32
) -> None:
    for n in range(len(values)):
        value = values[n] * abs(values[n]) if square else values[n]
        value = np.float32(0) if value < trace else value
        value = low if value < low else value
        values[n] = high if value > high else value
