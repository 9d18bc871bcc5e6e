"""Square lattices of nodes over a grid and its margin, joined by quadratic B-splines.

Positions are in lattice spacings. A position p lies under the nodes floor(p), floor(p) + 1 and
floor(p) + 2 of each axis, with weights that sum to 1. Node arrays are [row, column, term].
Nodes count from the projection's origin, so grids that overlap share them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.stations import MARGIN_KM
from bcdg_core.base.compiled import inlined, kernel
from bcdg_core.grids import Grid


@dataclass(frozen=True)
class Lattice:
    spacing_km: float
    grid: Grid

    @cached_property
    def shape(self) -> tuple[int, int]:
        rows, columns = np.array(self.grid.geometry.shape) + MARGIN_KM / self.grid.spacing_km
        x, y = self.position(columns, rows)
        return int(y) + 3, int(x) + 3

    @cached_property
    def first(self) -> NDArray[np.int64]:
        """The whole spacings, in x and y, from the projection's origin to position 0."""
        return np.floor(self._origin - MARGIN_KM / self.spacing_km).astype(np.int64)

    def position(self, x: NDArray, y: NDArray) -> tuple[NDArray, NDArray]:
        """Grid positions in the lattice's own spacings."""
        scale, (east, north) = self.grid.spacing_km / self.spacing_km, self._origin - self.first
        return x * scale + east, y * scale + north

    def node_places(self) -> tuple[NDArray, NDArray]:
        """The grid positions of the columns and of the rows of nodes."""
        scale, (east, north) = self.spacing_km / self.grid.spacing_km, self._origin - self.first
        rows, columns = (np.arange(count) - 0.5 for count in self.shape)
        return (columns - east) * scale, (rows - north) * scale

    @cached_property
    def _origin(self) -> NDArray[np.float64]:
        return np.array(self.grid.geometry.origin_m) / (1000 * self.spacing_km)

    def finer(self, halvings: int = 1) -> Self:
        return type(self)(self.spacing_km / 2**halvings, self.grid)


@dataclass(frozen=True)
class Spline:
    """Smooth fields, as their values at the nodes of a lattice."""

    lattice: Lattice
    nodes: NDArray  # [row, column, field]

    @classmethod
    def zero(cls, lattice: Lattice, fields: int = 1) -> Self:
        return cls(lattice, np.zeros((*lattice.shape, fields), np.float32))

    def at(self, x: NDArray, y: NDArray) -> NDArray:
        """The fields, [place, field], at grid positions."""
        return sample(self.nodes, *self.lattice.position(x, y))

    def plus(self, finer: "Spline") -> "Spline":
        """The sum with a surface on a finer lattice, whose nodes it takes over."""
        coarse = self
        while coarse.lattice.spacing_km > 2 * finer.lattice.spacing_km:
            coarse = coarse.plus(Spline.zero(coarse.lattice.finer(), self.nodes.shape[2]))
        add_refined(coarse.nodes, finer.nodes, *(finer.lattice.first - 2 * coarse.lattice.first))
        return finer


uint = np.uint32  # numba checks a signed index for wrapping around, which slows inner loops


@inlined
def spline(position: float) -> tuple[uint, tuple[float, float, float]]:
    """The first of the three nodes over a position, and the weight of each."""
    first = uint(position)
    t = position - first
    return first, (0.5 * (1 - t) ** 2, 0.5 + t * (1 - t), 0.5 * t**2)


@kernel
def correct_level(
    x: NDArray,
    y: NDArray,
    weight: NDArray,
    residual: NDArray,
    damping: float,
    shape: tuple[int, int],
) -> NDArray:
    """One pass: each node's correction is the damped, weighted mean of the residuals around it.

    Takes the correction off `residual`.
    """
    sums, weights = spread(x, y, weight * residual, shape), spread(x, y, weight, shape)
    nodes, totals = sums.reshape(-1), weights.reshape(-1)
    for k in range(len(nodes)):
        nodes[k] /= totals[k] + np.float32(damping)
    residual -= sample(sums, x, y)[:, 0]
    return sums


@kernel
def correct_trials(
    x: NDArray,
    y: NDArray,
    weight: NDArray,
    kept: NDArray,
    residuals: NDArray,
    dampings: NDArray,
    shape: tuple[int, int],
) -> None:
    """`correct_level` for each column of `residuals`, with its own damping and `kept` stations."""
    count = len(dampings)
    nodes = np.zeros((shape[0], shape[1], 2 * count), np.float32)  # sums, then weights
    amounts = np.empty(2 * count, np.float32)
    for n in range(len(x)):
        for k in range(count):
            amounts[count + k] = np.float32(weight[n]) * kept[n, k]
            amounts[k] = amounts[count + k] * residuals[n, k]
        column, across = spline(x[n])
        row, up = spline(y[n])
        for j in range(3):
            for i in range(3):
                share = np.float32(up[j] * across[i])
                for k in range(2 * count):
                    nodes[row + uint(j), column + uint(i), k] += share * amounts[k]
    for node in nodes.reshape(-1, 2 * count):
        for k in range(count):
            node[k] /= node[uint(count + k)] + dampings[k]
    for n in range(len(x)):
        column, across = spline(x[n])
        row, up = spline(y[n])
        for j in range(3):
            for i in range(3):
                share = np.float32(up[j] * across[i])
                for k in range(count):
                    residuals[n, k] -= share * nodes[row + uint(j), column + uint(i), k]


@kernel
def spread(x: NDArray, y: NDArray, amounts: NDArray, shape: tuple[int, int]) -> NDArray:
    """Share each position's amount among the nine nodes over it."""
    nodes = np.zeros((shape[0], shape[1]), np.float32)
    for n in range(len(x)):
        column, across = spline(x[n])
        row, up = spline(y[n])
        for j in range(3):
            for i in range(3):
                nodes[row + uint(j), column + uint(i)] += np.float32(amounts[n] * up[j] * across[i])
    return nodes.reshape(shape[0], shape[1], 1)


@kernel
def correct_slopes(
    x: NDArray,
    y: NDArray,
    weight: NDArray,
    residual: NDArray,
    terms: NDArray,
    damping: NDArray,
    shape: tuple[int, int],
) -> NDArray:
    """One pass: each node's correction is a ridge regression of the residuals on `terms`.

    Takes the correction off `residual`.
    """
    count = terms.shape[1]
    size = count * (count + 3) // 2
    sums = np.zeros((shape[0], shape[1], size))
    products = np.empty(size)
    for n in range(len(x)):
        _pack_products(terms[n], residual[n], products)
        column, across = spline(x[n])
        row, up = spline(y[n])
        for j in range(3):
            for i in range(3):
                share = weight[n] * up[j] * across[i]
                for k in range(size):
                    sums[row + uint(j), column + uint(i), k] += share * products[k]

    nodes = np.zeros((shape[0], shape[1], count), np.float32)
    system = np.empty((count, count + 1))
    for j in range(shape[0]):
        for i in range(shape[1]):
            if sums[j, i, 0] > 0:
                _solve(sums[j, i], damping, system, nodes[j, i])

    slopes = sample(nodes, x, y)
    for n in range(len(x)):
        for k in range(count):
            residual[n] -= slopes[n, k] * terms[n, k]
    return nodes


@inlined
def _pack_products(terms: NDArray, residual: float, products: NDArray) -> None:
    """The upper triangle of the normal equations, each row ending in its right-hand side."""
    k = 0
    for a in range(len(terms)):
        for b in range(a, len(terms)):
            products[uint(k)] = terms[a] * terms[uint(b)]
            k += 1
        products[k] = terms[a] * residual
        k += 1


@inlined
def _solve(sums: NDArray, damping: NDArray, system: NDArray, slopes: NDArray) -> None:
    """Gaussian elimination. Damping makes the system positive definite, so no pivoting."""
    count = len(damping)
    k = 0
    for a in range(count):
        for b in range(a, count + 1):
            system[a, b] = sums[k]
            k += 1
        system[a, a] += damping[a]
    for pivot in range(count):
        for a in range(pivot + 1, count):
            factor = system[pivot, a] / system[pivot, pivot]
            for b in range(a, count + 1):
                system[a, uint(b)] -= factor * system[pivot, uint(b)]
    for a in range(count - 1, -1, -1):
        rest = system[a, count]
        for b in range(a + 1, count):
            rest -= system[a, b] * slopes[b]
        slopes[a] = rest / system[a, a]


@kernel
def sample(nodes: NDArray, x: NDArray, y: NDArray) -> NDArray:
    """Every term at the given positions."""
    values = np.zeros((len(x), nodes.shape[2]))
    for n in range(len(x)):
        column, across = spline(x[n])
        row, up = spline(y[n])
        for k in range(nodes.shape[2]):
            total = 0.0
            for j in range(3):
                for i in range(3):
                    total += up[j] * across[i] * nodes[row + uint(j), column + uint(i), k]
            values[n, k] = total
    return values


@kernel
def add_refined(coarse: NDArray, fine: NDArray, west: int = 0, south: int = 0) -> None:
    """Add the very surface that `coarse` describes to a lattice of half its spacing, which
    begins `west` and `south` of its own nodes later."""
    rows, columns, count = fine.shape
    line = np.empty(coarse.shape[1] * count, np.float32)
    coarse_rows = coarse.reshape(coarse.shape[0], -1)
    for row in range(south, rows + south):
        near = np.float32(0.25 if row % 2 else 0.75)
        below, above = coarse_rows[row // 2], coarse_rows[row // 2 + 1]
        for k in range(len(line)):
            line[k] = above[k] + near * (below[k] - above[k])
        for k in range(count):
            for column in range(west, columns + west):
                near = np.float32(0.25 if column % 2 else 0.75)
                left, right = line[column // 2 * count + k], line[(column // 2 + 1) * count + k]
                fine[row - south, column - west, k] += right + near * (left - right)
