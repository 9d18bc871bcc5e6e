"""The lattices of the passes, laid over a grid and its margin."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.lattice.splines import add_refined
from bcdg_core.analysis.stations import MARGIN_KM
from bcdg_core.grids import Grid


@dataclass(frozen=True)
class Lattice:
    spacing_km: float
    grid: Grid

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.grid.geometry.shape
        far_x, far_y = self.position(
            *(np.array([columns, rows]) + MARGIN_KM / self.grid.spacing_km)
        )
        return int(far_y) + 3, int(far_x) + 3

    def position(self, x: NDArray, y: NDArray) -> tuple[NDArray, NDArray]:
        """Grid positions in the lattice's own spacings."""
        scale, shift = self.grid.spacing_km / self.spacing_km, MARGIN_KM / self.spacing_km
        return x * scale + shift, y * scale + shift

    def finer(self, halvings: int = 1) -> Self:
        return type(self)(self.spacing_km / 2**halvings, self.grid)


@dataclass(frozen=True)
class Spline:
    """Smooth fields, as their values at the nodes of a lattice."""

    lattice: Lattice
    nodes: NDArray  # [row, column, field]

    def plus(self, finer: "Spline") -> "Spline":
        """The sum with a surface on a finer lattice, whose nodes it takes over."""
        coarse = self
        while coarse.lattice.spacing_km > 2 * finer.lattice.spacing_km:
            between = coarse.lattice.finer()
            zeros = np.zeros((*between.shape, self.nodes.shape[2]), np.float32)
            coarse = coarse.plus(Spline(between, zeros))
        add_refined(coarse.nodes, finer.nodes)
        return finer
