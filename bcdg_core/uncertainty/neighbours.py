"""What the stations around a place say about it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bcdg_core.analysis.compiled import in_bands, kernel
from bcdg_core.reports import Origin
from bcdg_core.verify.sampling import on_water


@dataclass(frozen=True)
class Neighbours:
    """The stations that an analysis used, sorted by x. Lengths are in gridlengths."""

    x: NDArray
    y: NDArray
    height_m: NDArray
    value: NDArray
    vce: NDArray
    miss: NDArray  # the absolute error of an analysis made without the station

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(np.column_stack([self.x, self.y]))

    def nearest(self, x: NDArray, y: NDArray, count: int) -> tuple[NDArray, NDArray]:
        """Distances and positions, as [place, rank]. The farthest repeats if there are too few."""
        ranks = np.arange(1, count + 1).clip(max=len(self.x)).tolist()
        places = np.column_stack([x, y])
        distances, positions = np.empty((len(x), count)), np.empty((len(x), count), np.intp)

        def find(start: int, stop: int) -> None:
            distances[start:stop], positions[start:stop] = self.tree.query(
                places[start:stop], ranks
            )

        in_bands(find, len(x), 4096)
        return distances, positions

    def variability(self, x: NDArray, y: NDArray, height_m: NDArray, radius: float) -> NDArray:
        """The mean absolute departure from their mean of the values within `radius`.

        Three rows: as reported; moved to the place's height by each station's VCE; and that with
        each departure times its Cressman weight.
        """
        stations = self.x, self.y, self.height_m, self.value, self.vce
        places = (np.asarray(each, float) for each in (x, y, height_m))
        return _variability(*places, float(radius), *stations)


def neighbours_of(stations: pd.DataFrame, errors: pd.Series, *, water: bool) -> Neighbours:
    """The real reports that served the land, or the water; all that were used, if none did."""
    used = stations[stations["used"]]
    serves = on_water(used) == water
    serves |= (used["surface"] == "shore").to_numpy()
    serves &= (used["origin"] != Origin.BOGUS).to_numpy()
    used = used[serves] if serves.any() else used
    table = used[["x", "y", "height_m", "value", "vce"]].fillna(0)
    numbers = table.assign(miss=errors.abs().reindex(table.index)).to_numpy(float)
    return Neighbours(*numbers[np.lexsort(numbers.T[::-1])].T.copy())


@kernel
def _variability(
    at_x: NDArray,
    at_y: NDArray,
    at_height: NDArray,
    radius: float,
    x: NDArray,
    y: NDArray,
    height: NDArray,
    value: NDArray,
    vce: NDArray,
) -> NDArray:
    result = np.zeros((3, len(at_x)))
    plain, moved, weight = np.empty(len(x)), np.empty(len(x)), np.empty(len(x))
    for place in range(len(at_x)):
        count, plain_sum, moved_sum = 0, 0.0, 0.0
        west, east = (
            np.searchsorted(x, at_x[place] - radius),
            np.searchsorted(x, at_x[place] + radius),
        )
        for k in range(west, east):
            square = (x[k] - at_x[place]) ** 2 + (y[k] - at_y[place]) ** 2
            if square < radius**2:
                plain[count] = value[k]
                moved[count] = value[k] + vce[k] * (at_height[place] - height[k])
                weight[count] = (radius**2 - square) / (radius**2 + square)
                plain_sum += plain[count]
                moved_sum += moved[count]
                count += 1
        for k in range(count):
            departure = abs(moved[k] - moved_sum / count) / count
            result[0, place] += abs(plain[k] - plain_sum / count) / count
            result[1, place] += departure
            result[2, place] += departure * weight[k]
    return result
