"""The error equations applied at every gridpoint."""

import numpy as np
import pandas as pd
import xarray as xr

from bcdg_core.analysis import Analysis
from bcdg_core.elements import Element
from bcdg_core.grids import Grid
from bcdg_core.settings.uncertainty import UncertaintySettings
from bcdg_core.uncertainty.equations import equations_for
from bcdg_core.uncertainty.nearby import neighbours_of
from bcdg_core.uncertainty.predictors import PREDICTORS, Situation
from bcdg_core.uncertainty.sites import gridpoints


def error_field(
    analysis: Analysis,
    errors: pd.Series,
    element: Element,
    grid: Grid,
    settings: UncertaintySettings,
) -> xr.DataArray:
    """The expected absolute error wherever the analysis has a value.

    `errors` are what `cross_validate` gives for the analysis's points.
    """
    values = analysis.field.to_numpy()
    expected = np.full(values.shape, np.nan, np.float32)
    for surface, equation in equations_for(element, settings).items():
        water = surface == "water"
        sites = gridpoints(grid, water=water)
        if len(sites.height_m):
            neighbours = neighbours_of(analysis.stations, errors, grid, water=water)
            at = Situation(sites, sites.pick(values), neighbours, grid, water)
            total = equation.apply({name: PREDICTORS[name](at) for name in equation.coefficients})
            expected[sites.mask] = np.where(np.isnan(at.value), np.nan, total)
    field = analysis.field.copy(deep=False, data=expected).rename(element.error.name)
    return field.assign_attrs(long_name=element.error.title)
