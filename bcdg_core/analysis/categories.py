"""Ceiling and visibility as MDL's category numbers, in which category k spans k to k + 1."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bcdg_core.base.elements import Element

_BELOW_THE_TOP = 0.999


def to_categories(values: ArrayLike, element: Element) -> NDArray[np.float64]:
    """Feet or miles as category numbers from 1 up, linear within each category."""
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
