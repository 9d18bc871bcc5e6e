"""The error that reports add where they were rejected, or disagree with their neighbours.

A rejected report may yet be true, and nobody knows how far a true extreme extends. Equations learn
neither: they are developed on the reports that were believed, nearly all in ordinary weather.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis.lattice.extremes import patches_around
from bcdg_core.analysis.layers import SURFACE_NAMES
from bcdg_core.analysis.stations import FULL_WEIGHT
from bcdg_core.grids import LAND, Grid
from bcdg_core.grids.sampling import at_stations

# The share of a report's difference from the analysis without it that may be felt around it.
_IF_REJECTED, _IF_USED = 0.25, 0.4
_DISAGREEING_ERRORS = 4.0  # a used report disagrees if it differs by this many expected errors
_INCREDIBLE_ERRORS = 20.0  # a larger miss makes the place no more doubtful
_RADIUS_KM = 40.0


def add_disagreement(
    expected: NDArray[np.float32], stations: pd.DataFrame, errors: pd.Series, grid: Grid
) -> None:
    """Raise the expected error around the reports that an analysis rejected, or that its
    cross-validation, which gave the `errors`, missed by far."""
    x, y, weight = (stations[name].to_numpy(float) for name in ("x", "y", "weight"))
    miss = (stations["value"] - stations["analysis"]).abs().to_numpy(float)
    miss = np.fmax(miss, errors.abs().reindex(stations.index).to_numpy(float))
    codes = {name: code for code, name in SURFACE_NAMES.items()}
    usual = at_stations(expected, grid, x, y, stations["surface"].map(codes).fillna(LAND))
    disagrees = stations["used"].to_numpy(bool) & (miss > _DISAGREEING_ERRORS * usual)
    share = _IF_USED * disagrees + _IF_REJECTED * (stations["gross_error"].to_numpy(float) > 0.5)
    amounts = share * np.minimum(weight / FULL_WEIGHT, 1)
    amounts *= np.minimum(miss, _INCREDIBLE_ERRORS * usual)

    rows = np.flatnonzero(amounts > 0)
    if len(rows):
        rows = rows[np.lexsort((amounts[rows], x[rows], y[rows]))]  # for sums in a fixed order
        radius = np.full(len(rows), _RADIUS_KM / grid.spacing_km)
        added = patches_around(x[rows], y[rows], amounts[rows], radius, grid)
        expected.put(added.gridpoints, np.hypot(expected.take(added.gridpoints), added.amounts))
