"""What an analysis's error may depend on. Every predictor is zero or more, and should add to it.

`PUBLISHED` holds the 19 of Glahn and Im (2013), in their order. Their lengths are in gridlengths
of the 2.5 km grid on any grid, and their circles are twice as wide over water.

`SMOOTH` holds ours, which do not jump where the nearest station changes. Most are multiples of the
errors that today's analysis makes at the stations around when it goes without them, so that an
equation carries over to other seasons, networks and elements.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.uncertainty.nearby import Around, Gridpoints, Neighbours, Places
from bcdg_core.grids import Grid
from bcdg_core.grids.landscape import roughness, water_share

_PAPER_GRIDLENGTH_KM = 2.539703
_FARTHEST = 110
_PLAIN, _MOVED, _WEIGHTED = range(3)
_NEARBY, _REGIONAL = 6, 32  # stations
_CLOSE = 4  # gridlengths within which it matters little just where a station stands


@dataclass(frozen=True)
class Situation:
    """Land or water sites, the analysis's `value` at them, and the stations around."""

    sites: Places | Gridpoints
    value: NDArray
    neighbours: Neighbours
    grid: Grid
    water: bool
    _circles: dict[int, NDArray] = field(default_factory=dict)

    def distance(self, rank: int) -> NDArray:
        return self.sites.spread(self._nearest[rank])

    def variability(self, kind: int, radius: int) -> NDArray:
        if radius not in self._circles:
            measure = partial(self.neighbours.variability, radius=self._gridlengths(radius))
            self._circles[radius] = self.sites.measure(measure)
        return self.sites.spread(self._circles[radius][kind])

    def roughness(self, radius: int) -> NDArray:
        return self.sites.pick(roughness(self.grid, max(1, round(radius * self._scale))))

    def nearest_height(self) -> NDArray:
        return np.abs(self._above_nearest)

    def nearest_departure(self) -> NDArray:
        """How far the value is from the nearest station's, moved to this height."""
        estimate = self.sites.spread(self._nearest[3])
        if not self.water:
            estimate = estimate + self.sites.spread(self._nearest[4]) * self._above_nearest
        return np.abs(self.value - estimate)

    def error(self, count: int) -> NDArray:
        return self.sites.spread(self._around[count].miss)

    def contrast(self, count: int) -> NDArray:
        """The root-mean-square difference between the value and the stations'."""
        around = self._around[count]
        return self._difference(self.value, around.value, around.value_variance)

    def relief(self) -> NDArray:
        """The same for heights."""
        around = self._around[_NEARBY]
        return self._difference(self.sites.height_m, around.height_m, around.height_variance)

    def remoteness(self) -> NDArray:
        """The distance to the nearby stations, against that at which the stations were tested."""
        distance, spacing = self._around[_NEARBY].distance, self._around[_REGIONAL].spacing
        return self.sites.spread(distance / np.maximum(spacing, 1e-6))

    def water_share(self) -> NDArray:
        return self.sites.pick(water_share(self.grid))

    @cached_property
    def regional_error(self) -> NDArray:
        return self.error(_REGIONAL)

    def _difference(self, own: NDArray, mean: NDArray, variance: NDArray) -> NDArray:
        return np.sqrt((own - self.sites.spread(mean)) ** 2 + np.abs(self.sites.spread(variance)))

    @cached_property
    def _around(self) -> dict[int, Around]:
        counts, close = (_NEARBY, _REGIONAL), _CLOSE * self._scale
        measured = self.sites.measure(lambda x, y, _: self.neighbours.around(x, y, counts, close))
        return {n: Around(*part) for n, part in zip(counts, np.split(measured, 2), strict=True)}

    @property
    def _scale(self) -> float:
        return _PAPER_GRIDLENGTH_KM / self.grid.spacing_km

    def _gridlengths(self, radius: float) -> float:
        return radius * self._scale * (2 if self.water else 1)

    @cached_property
    def _above_nearest(self) -> NDArray:
        return self.sites.height_m - self.sites.spread(self._nearest[2])

    @cached_property
    def _nearest(self) -> NDArray:
        """Two distances, then the nearest station's height, value and VCE."""
        stations = self.neighbours

        def measure(x: NDArray, y: NDArray, _: NDArray) -> NDArray:
            distances, positions = stations.nearest(x, y, 2)
            distances = distances.clip(max=self._gridlengths(_FARTHEST)) / self._scale
            known = np.array([stations.height_m, stations.value, stations.vce])
            return np.vstack([distances.T, known[:, positions[:, 0]]])

        return self.sites.measure(measure, fine=not self.water)


Predictor = Callable[[Situation], NDArray]


def _circles(name: str, kind: int, *radii: int) -> dict[str, Predictor]:
    return {f"{name}_{r}": partial(Situation.variability, kind=kind, radius=r) for r in radii}


PUBLISHED: dict[str, Predictor] = {
    "distance": lambda at: at.distance(0),
    "second_distance": lambda at: at.distance(1),
    **_circles("variability", _PLAIN, 110, 90, 70, 54),
    **_circles("vce_variability", _MOVED, 110, 90),
    **_circles("weighted_variability", _WEIGHTED, 110, 90, 70, 54),
    **{f"roughness_{r}": partial(Situation.roughness, radius=r) for r in (8, 4, 2, 1)},
    "nearest_height": Situation.nearest_height,
    "nearest_height_by_distance": lambda at: at.nearest_height() * at.distance(0),
    "nearest_departure": Situation.nearest_departure,
}
SMOOTH: dict[str, Predictor] = {
    "nearby_error": lambda at: at.error(_NEARBY),
    "regional_error": lambda at: at.regional_error,
    "nearby_contrast": lambda at: at.contrast(_NEARBY),
    "regional_contrast": lambda at: at.contrast(_REGIONAL),
    "error_by_remoteness": lambda at: at.regional_error * np.sqrt(at.remoteness()),
    "error_by_relief": lambda at: at.regional_error * np.sqrt(at.relief()),
    "error_by_roughness": lambda at: at.regional_error * np.sqrt(at.roughness(4)),
    "error_by_coast": lambda at: at.regional_error * np.sqrt(at.water_share()),
    "roughness_4": PUBLISHED["roughness_4"],
    "size": lambda at: np.abs(at.value),
}
PREDICTORS = PUBLISHED | SMOOTH

LAND_ONLY = {
    *("vce_variability_110", "vce_variability_90", "nearest_height", "nearest_height_by_distance"),
    *("error_by_relief", "error_by_roughness", "error_by_coast"),
    *(name for name in PUBLISHED if name.startswith("roughness")),
}
