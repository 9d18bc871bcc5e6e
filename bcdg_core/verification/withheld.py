"""Errors at stations that an analysis did not see, as in section 5.2 of the gridded MOS paper."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bcdg_core.analysis.layers import on_water
from bcdg_core.base.elements import Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.reports import is_reported
from bcdg_core.chain import Chain
from bcdg_core.grids import LAND, Grid
from bcdg_core.quality.verdicts import Fault

_MOST_ANALYSES = 1000
_AREA_POINTS = 200_000  # about this many evenly spaced gridpoints measure each station's area
_DESCRIPTION = ["station", "network", "lat", "lon", "height_m", "surface", "value"]


@dataclass(frozen=True)
class Design:
    """Either `replications` draws by area, or with `folds`, every station withheld once."""

    land: int = 20
    water: int = 1
    replications: int = 10
    folds: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if min(self.land, self.water) < 0 or self.land + self.water == 0:
            raise InputError("at least one station must be withheld, and no count may be negative")
        if not 1 <= self.replications <= _MOST_ANALYSES:
            raise InputError(f"replications must be from 1 to {_MOST_ANALYSES}")
        if self.folds is not None and not 2 <= self.folds <= _MOST_ANALYSES:
            raise InputError(f"folds must be from 2 to {_MOST_ANALYSES}")
        if self.seed < 0:
            raise InputError("the seed must not be negative")

    def groups(self, stations: pd.DataFrame, grid: Grid) -> list[pd.Index]:
        """The rows of one time's `verifying` stations that each analysis goes without."""
        stations = stations.sort_values(["y", "x", "station"])  # so that file order is no matter
        time = abs(int(stations["time"].iloc[0].timestamp())) if len(stations) else 0
        random = np.random.default_rng([self.seed, time])
        if self.folds:
            return [stations.index[fold] for fold in deal(len(stations), self.folds, random)]
        sizes, water = areas(stations, grid), on_water(stations)
        kinds = (~water, self.land), (water, self.water)
        return [
            stations.index[np.concatenate([draw(sizes, *kind, random) for kind in kinds])]
            for _ in range(self.replications)
        ]


def withheld_test(points: pd.DataFrame, chain: Chain, design: Design) -> pd.DataFrame:
    """One time's errors, grid minus report: a row for each used and each withheld station.

    A report that quality control would reject is withheld like any other, and counts. The
    networks are calibrated anew without each group, and a report is scored as it was made.
    """
    found = chain.screen(points)
    # A withheld sensor would otherwise stay in the analysis under its other id.
    copies = [each is not None and each.fault is Fault.TWIN for each in found.rejection]
    points = points.drop(found.points.index[copies])
    stations = verifying(chain.analyze(points).stations, chain.element)
    stations = stations.assign(value=stations["value"] - stations["adjustment"])
    used = stations[stations["used"]]
    parts = [used[_DESCRIPTION].assign(withheld=False, error=used["analysis"] - used["value"])]
    for group in design.groups(stations, chain.grid):
        errors = chain.withheld_errors(points, group)
        parts.append(stations.loc[group, _DESCRIPTION].assign(withheld=True, error=errors))
    return pd.concat(parts, ignore_index=True).dropna(subset="error")


def verifying(stations: pd.DataFrame, element: Element) -> pd.DataFrame:
    """The stations of an analysis that can judge it: real reports, where it has a value."""
    possible = element.is_possible(stations["value"])
    return stations[is_reported(stations) & possible & stations["analysis"].notna()]


def areas(stations: pd.DataFrame, grid: Grid) -> NDArray[np.float64]:
    """How much of the domain's land, or water, is nearer to each station than to any other."""
    step = int(np.sqrt(grid.terrain.size / _AREA_POINTS)) + 1
    inside, wet = grid.in_domain[::step, ::step], grid.surface[::step, ::step] != LAND
    water = on_water(stations)
    sizes = np.zeros(len(stations))
    for group, region in ((~water, inside & ~wet), (water, inside & wet)):
        if group.any():
            tree = KDTree(stations.loc[group, ["y", "x"]].to_numpy(float))
            _, nearest = tree.query(np.argwhere(region) * step)
            # A little more each, so that a station hemmed in by others can still be drawn.
            sizes[group] = np.bincount(nearest, minlength=tree.n) + 0.1
    return sizes


def draw(
    sizes: NDArray, among: NDArray[np.bool_], count: int, random: np.random.Generator
) -> NDArray:
    """Positions of `count` stations, as if each were the nearest to a random place.

    Drawing from the list instead would favour the regions where stations are dense, and easy.
    At most a fifth of the stations are drawn, so that the analysis stays much what it was.
    """
    candidates = np.flatnonzero(among)
    count = min(count, -(-len(candidates) // 5))
    if count == 0:
        return candidates[:0]
    chances = sizes[candidates] / sizes[candidates].sum()
    return random.choice(candidates, count, replace=False, p=chances)


def deal(count: int, folds: int, random: np.random.Generator) -> list[NDArray]:
    """The positions below `count`, shuffled into folds of equal size."""
    return [fold for fold in np.array_split(random.permutation(count), folds) if len(fold)]
