"""The lattices of the passes, laid over a grid and its margin."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.lattice.splines import add_refined, sample
from bcdg_core.analysis.stations import MARGIN_KM
from bcdg_core.grids import Grid


@dataclass(frozen=True)
class Lattice:
    spacing_km: float
    grid: Grid

    @cached_property
    def shape(self) -> tuple[int, int]:
        rows, columns = (
            int((size * self.grid.spacing_km + 2 * MARGIN_KM) / self.spacing_km) + 3
            for size in self.grid.geometry.shape
        )
        return rows, columns

    def position(self, x: NDArray, y: NDArray) -> tuple[NDArray, NDArray]:
        """Grid positions in the lattice's own spacings."""
        scale, shift = self.grid.spacing_km / self.spacing_km, MARGIN_KM / self.spacing_km
        return x * scale + shift, y * scale + shift

    def node_places(self) -> tuple[NDArray, NDArray]:
        """The grid positions of the columns and of the rows of nodes."""
        y, x = (((np.arange(n) - 0.5) * self.spacing_km - MARGIN_KM) for n in self.shape)
        return x / self.grid.spacing_km, y / self.grid.spacing_km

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
        add_refined(coarse.nodes, finer.nodes)
        return finer
