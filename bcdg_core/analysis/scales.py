"""The scales on which elements are analysed, square roots and categories, and the way back."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bcdg_core.analysis.preset import AnalysisSettings
from bcdg_core.base.compiled import in_bands, kernel
from bcdg_core.base.elements import Element

_BELOW_THE_TOP = 0.999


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


def to_categories(values: ArrayLike, element: Element) -> NDArray[np.float64]:
    """Feet or miles as numbers from 1 up, in which category k spans k to k + 1."""
    edges = element.categories
    return np.interp(np.asarray(values, float), edges, _numbers(edges))


def from_categories(numbers: ArrayLike, element: Element) -> NDArray[np.float64]:
    """The inverse of `to_categories`."""
    edges = element.categories
    return np.interp(np.asarray(numbers, float), _numbers(edges), edges)


def _numbers(edges: tuple[float, ...]) -> NDArray[np.float64]:
    numbers = np.arange(1.0, len(edges) + 1)
    numbers[-1] = numbers[-2] + _BELOW_THE_TOP
    return numbers
