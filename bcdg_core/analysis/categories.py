"""Ceiling and visibility as MDL's category numbers, in which category k spans k to k + 1."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bcdg_core.elements import UNLIMITED_CEILING_FT, Element

# A reported 3,000 ft or 5 miles belongs to the category below it, so some edges lie between the
# values that can be reported.
CATEGORY_EDGES = {
    "ceiling": (0.0, 150.0, 450.0, 950.0, 1950.0, 3050.0, 6550.0, 12050.0, UNLIMITED_CEILING_FT),
    "visibility": (0.0, 0.45, 0.95, 1.95, 2.95, 5.5, 6.5, 20.0),
}
_BELOW_THE_TOP = 0.999


def to_categories(values: ArrayLike, element: Element) -> NDArray[np.float64]:
    """Feet or miles as category numbers from 1 up, linear within each category."""
    edges = CATEGORY_EDGES[element.name]
    return np.interp(np.asarray(values, float), edges, _numbers(edges))


def from_categories(numbers: ArrayLike, element: Element) -> NDArray[np.float64]:
    """The inverse of `to_categories`."""
    edges = CATEGORY_EDGES[element.name]
    return np.interp(np.asarray(numbers, float), _numbers(edges), edges)


def _numbers(edges: tuple[float, ...]) -> NDArray[np.float64]:
    numbers = np.arange(1.0, len(edges) + 1)
    numbers[-1] = numbers[-2] + _BELOW_THE_TOP
    return numbers
