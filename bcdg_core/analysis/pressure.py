"""Pressure's fall with height."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.stations import Stations
from bcdg_core.base.derived import standard_share
from bcdg_core.grids import Grid


@dataclass(frozen=True)
class StandardAtmosphere:
    """Surface pressure less its usual fall with height, which leaves a smooth field."""

    grid: Grid

    def reduce(self, stations: Stations) -> NDArray:
        return stations.value / standard_share(stations.height)

    def restore(self, values: NDArray[np.float32], gridpoints: NDArray | None) -> None:
        shares = _shares_on(self.grid)
        values *= shares if gridpoints is None else shares.take(gridpoints)


@lru_cache(maxsize=1)
def _shares_on(grid: Grid) -> NDArray[np.float32]:
    return standard_share(grid.terrain)
