"""The correction passes, from the broadest lattice to the finest."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.lattice.ladder import Lattice, Spline
from bcdg_core.analysis.lattice.splines import correct_level, crowding
from bcdg_core.analysis.settings import LatticeSettings
from bcdg_core.analysis.stations import Stations
from bcdg_core.grids import Grid

_FINEST_GRIDLENGTHS = 1.9  # the grid could not show a finer pass
_DETAIL_KM = 25.0  # passes finer than this draw the detail around single stations


@dataclass(frozen=True)
class Level:
    """What the passes made of the values."""

    corrections: list[Spline]
    departure: NDArray  # of each value from what the other stations give at its place

    def surface(self) -> Spline:
        return reduce(Spline.plus, self.corrections)


class Passes:
    """The passes for one set of stations, ready for any values."""

    def __init__(
        self,
        stations: Stations,
        grid: Grid,
        settings: LatticeSettings,
        finest_gridlengths: float = _FINEST_GRIDLENGTHS,
    ) -> None:
        first = Lattice(settings.first_spacing_km, grid)
        self._steps = []
        for number, damping in enumerate(settings.damping):
            lattice = first.finer(number)
            if number and lattice.spacing_km < finest_gridlengths * grid.spacing_km:
                break
            share = _share(stations, lattice, settings.crowding_km)
            self._steps.append((lattice, lattice.position(stations.x, stations.y), share, damping))

    def run(
        self, values: NDArray, weight: NDArray, belief: NDArray, stiffness: float = 1.0
    ) -> Level:
        """Correct a constant first guess. `belief` lowers the weights of all but the finest passes."""
        guess = np.average(values, weights=weight * belief)
        residual, unexplained = values - guess, np.ones(len(values))
        corrections = []
        for lattice, position, share, damping in self._steps:
            weights = weight * share * (belief if lattice.spacing_km > _DETAIL_KM else 1.0)
            nodes = correct_level(
                *position, weights, residual, unexplained, damping * stiffness, lattice.shape
            )
            corrections.append(Spline(lattice, nodes))
        corrections[0].nodes[...] += guess
        return Level(corrections, residual / unexplained)


def _share(stations: Stations, lattice: Lattice, crowding_km: float) -> NDArray | float:
    """To a broad pass, a cluster of stations tells little more than one of them does."""
    if lattice.spacing_km <= _DETAIL_KM:
        return 1.0
    cells = lattice.finer(2)
    crowd = crowding(*cells.position(stations.x, stations.y), stations.weight, cells.shape)
    return 1 / (1 + crowd * lattice.spacing_km / crowding_km)
