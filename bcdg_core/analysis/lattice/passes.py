"""The correction passes, from the broadest lattice to the finest."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.lattice.splines import (
    Lattice,
    Spline,
    correct_level,
    correct_trials,
)
from bcdg_core.analysis.preset import LatticeSettings
from bcdg_core.analysis.stations import Stations
from bcdg_core.grids import Grid

_DETAIL_KM = 25.0  # passes finer than this draw the detail around single stations
_FOLDS = 5
_FEWEST_TO_ADAPT, _ENOUGH_WITHHELD = 15, 2500
_TRIAL_STIFFNESS = 4.0


class Pass(NamedTuple):
    lattice: Lattice
    position: tuple[NDArray, NDArray]
    weight: NDArray
    damping: float


def plan_passes(
    stations: Stations,
    credibility: NDArray,
    grid: Grid,
    settings: LatticeSettings,
    finest_km: float,
) -> list[Pass]:
    """The passes down to `finest_km`. A station that is little believed still gets its detail."""
    passes = []
    for number, damping in enumerate(settings.damping):
        lattice = Lattice(settings.first_spacing_km, grid).finer(number)
        if number and lattice.spacing_km < finest_km:
            break
        weight = stations.weight
        if lattice.spacing_km > _DETAIL_KM:
            weight = weight * credibility
        passes.append(Pass(lattice, lattice.position(stations.x, stations.y), weight, damping))
    return passes


def correct(passes: list[Pass], values: NDArray, stiffness: float = 1.0) -> Spline:
    """The surface that the passes make of the values, with their damping times `stiffness`."""
    guess = np.average(values, weights=passes[0].weight)
    residual, corrections = values - guess, []
    for lattice, position, weight, damping in passes:
        nodes = correct_level(*position, weight, residual, damping * stiffness, lattice.shape)
        corrections.append(Spline(lattice, nodes))
    corrections[0].nodes[...] += guess
    return reduce(Spline.plus, corrections)


def best_stiffness(passes: list[Pass], values: NDArray) -> float:
    """The factor on the damping that suits these values: noisy ones want more, smooth ones less.

    Three factors are tried on withheld stations, and a parabola is laid through their errors.
    """
    broad = [each for each in passes if each.lattice.spacing_km > _DETAIL_KM]
    if len(values) < _FEWEST_TO_ADAPT or not broad:
        return 1.0
    anomalies = values - np.average(values, weights=broad[0].weight)
    folds = min(_FOLDS, 1 + _ENOUGH_WITHHELD * _FOLDS // len(values))
    fold_of = np.arange(len(values)) % _FOLDS
    factors = _TRIAL_STIFFNESS ** np.array([-1.0, 0.0, 1.0])
    # All the trials run side by side: a column for each factor and fold.
    stiffness = np.repeat(factors, folds)
    kept = np.tile(fold_of[:, None] != np.arange(folds), len(factors)).astype(np.float32)
    residuals = np.repeat(anomalies[:, None], len(stiffness), axis=1).astype(np.float32)
    for lattice, position, weight, damping in broad:
        dampings = (damping * stiffness).astype(np.float32)
        correct_trials(*position, weight, kept, residuals, dampings, lattice.shape)

    withheld = np.flatnonzero(fold_of < folds)
    misses = residuals.reshape(len(values), len(factors), folds)[withheld, :, fold_of[withheld]]
    supple, middle, stiff = np.abs(misses.T, dtype=float)
    slope, curvature = (stiff - supple).mean() / 2, (stiff + supple - 2 * middle).mean()
    doubt = (stiff - supple).std() / np.sqrt(len(middle))  # holds a noisy choice near 1
    return _TRIAL_STIFFNESS ** float(np.clip(-slope / (max(curvature, 0) + doubt + 1e-9), -1, 1.5))
