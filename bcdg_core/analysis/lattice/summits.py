"""Ground that rises above every station around it, and so reaches into the free air.

Slopes that were fitted in the valleys do not hold up there. The change with height is kept within
a physical range, and the value gives way to an estimate of the free air, which knows nothing of
the valleys' cold pools and shelter.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.lattice.extremes import Patches
from bcdg_core.analysis.lattice.passes import correct, plan_passes
from bcdg_core.analysis.lattice.slopes import SLOPE_SPACINGS_KM
from bcdg_core.analysis.lattice.splines import Spline
from bcdg_core.analysis.preset import FreeAir, LatticeSettings
from bcdg_core.analysis.stations import Stations
from bcdg_core.grids import Grid
from bcdg_core.grids.landscape import (
    ALTITUDE,
    CREST,
    HEIGHT,
    RIDGE,
    ROUGHNESS,
    STORED_SCALE,
    own_terms_on,
)
from bcdg_core.grids.neighbours import once_per_grid

FITTED_BELIEVED_KM, GIVEN_BELIEVED_KM = 0.1, 0.5  # how far above the highest station a VCE holds
FREE_AIR_KM = 0.6  # this far above that, a ridge is wholly in the free air
HOLLOW_SHELTER = 0.8  # but a hollow among the summits keeps this much of its own air

_LOWEST_SUMMIT_KM = 0.3  # above its region
_FREE_AIR_PASSES = LatticeSettings(
    first_spacing_km=8 * SLOPE_SPACINGS_KM[-1], damping=(0.002, 0.008, 0.02, 0.1), crowding_km=10
)
_SHELTERED_WEIGHT = 0.1
_ROUNDS = 2


class Summits(NamedTuple):
    """Above `heights`, the change per km is held within `low` to `high`.

    Ridges then pass over to `free_air` plus `free_vce` times their altitude, if there is one.
    """

    heights: Spline  # above the region; this and `free_air` are on the lattice of the slopes
    low: float
    high: float
    free_air: Spline | None = None
    free_vce: float = 0.0
    free_share: float = 0.0  # at the most

    def applied(
        self, values: NDArray, x: NDArray, y: NDArray, terms: NDArray, vce: NDArray
    ) -> NDArray:
        """The values that the fitted slopes give at some places, mended where those are high."""
        above = np.maximum(terms[:, HEIGHT] - self.heights.at(x, y)[:, 0], 0)
        values = values + above * (vce.clip(self.low, self.high) - vce)
        if self.free_air is None:
            return values
        free = self.free_air.at(x, y)[:, 0] + self.free_vce * terms[:, ALTITUDE]
        share = self.free_share * _exposure(above, terms[:, RIDGE], terms[:, CREST])
        return values + share * (free - values)


def _exposure(above_km: NDArray, ridge: NDArray, crest: NDArray) -> NDArray:
    unsheltered = ridge.clip(0) * (1 + HOLLOW_SHELTER * crest).clip(0, 1)
    return unsheltered * np.minimum(above_km / FREE_AIR_KM, 1)


@once_per_grid
def exposure_on(grid: Grid) -> Patches:
    """How far the grid's high ground reaches into the free air, from 0 to 1."""
    stored = own_terms_on(grid)
    rows, columns = np.nonzero(stored[:, HEIGHT] > _LOWEST_SUMMIT_KM * STORED_SCALE)
    terms = stored[rows, :, columns] / STORED_SCALE
    shares = _exposure(terms[:, HEIGHT] - _LOWEST_SUMMIT_KM, terms[:, RIDGE], terms[:, CREST])
    return Patches(rows * grid.geometry.columns + columns, shares)


def summits_above(
    stations: Stations,
    terms: NDArray,
    slopes: Spline,
    departure: NDArray,
    settings: LatticeSettings,
) -> Summits:
    """`departure` is each station's from its neighbours, once the slopes are allowed for.

    Where the slopes explain the mountains' stations closely, the air is one mass and they hold.
    """
    x, y = slopes.lattice.position(stations.x, stations.y)
    highest = np.zeros(slopes.lattice.shape, np.float32)
    np.maximum.at(highest, (y.astype(int) + 1, x.astype(int) + 1), terms[:, HEIGHT])
    heights = Spline(slopes.lattice, highest[..., None] + np.float32(FITTED_BELIEVED_KM))

    # The range widens to the whole domain's VCE, unless that has the wrong sign.
    low, high = settings.summit_vce
    domain_vce = float(slopes.nodes[0, 0, ALTITUDE])
    believable = np.clip(domain_vce, -np.inf if low < 0 else 0, np.inf if high > 0 else 0)
    summits = Summits(heights, min(low, believable), max(high, believable))
    misfit = np.average(np.abs(departure), weights=0.01 + terms[:, ROUGHNESS].clip(0) ** 2)
    share = float(np.interp(misfit / settings.scatter, (0.5, 1), (0, 1)))
    if settings.free_air is None or "height" not in settings.slopes or not share:
        return summits
    free_air = _free_air(stations, terms, slopes.lattice.grid, settings.free_air, settings.scatter)
    return summits._replace(free_air=free_air, free_vce=settings.free_air.vce, free_share=share)


def _free_air(
    stations: Stations, terms: NDArray, grid: Grid, settings: FreeAir, scatter: float
) -> Spline:
    """The free air brought down to sea level, as the best-mixed stations of a region show it.

    Air that is cut off from the flow above is colder and slower than it. So the broad passes are
    repeated, with little weight for the stations that fall short of them.
    """
    value = stations.value - settings.vce * terms[:, ALTITUDE]
    value -= settings.heating * stations.weather["heating"]
    passes = plan_passes(stations, np.ones(len(stations)), grid, _FREE_AIR_PASSES, finest_km=0)
    surface = correct(passes, value)
    for _ in range(_ROUNDS):
        excess = (value - surface.at(stations.x, stations.y)[:, 0]) / scatter
        weight = np.interp(excess, (-0.5, 0.5), (_SHELTERED_WEIGHT, 1))
        surface = correct([each._replace(weight=each.weight * weight) for each in passes], value)
    return surface
