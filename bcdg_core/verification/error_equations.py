"""New error equations from an archive: withhold a few stations, and screen their predictors."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bcdg_core.analysis.layers import SURFACE_NAMES, on_water
from bcdg_core.analysis.uncertainty.estimate import Equation
from bcdg_core.analysis.uncertainty.nearby import Places, neighbours_of
from bcdg_core.analysis.uncertainty.predictors import (
    LAND_ONLY,
    PREDICTORS,
    PUBLISHED,
    SMOOTH,
    Situation,
)
from bcdg_core.base.elements import Element
from bcdg_core.chain import Chain, without
from bcdg_core.grids import LAND
from bcdg_core.grids.sampling import at_stations, bilinear
from bcdg_core.verification.equations.screening import screen
from bcdg_core.verification.scores import skill
from bcdg_core.verification.withheld import Design, verifying

FEWEST_CASES = 100
_CUT_OFF = 0.001  # the paper's least further reduction of variance
_MOST_PREDICTORS = 6
_SURFACE_CODES = {name: code for code, name in SURFACE_NAMES.items()} | {"shore": LAND}


def withheld_sample(points: pd.DataFrame, chain: Chain, design: Design) -> pd.DataFrame:
    """One time's cases: `error`, `water` and every predictor, at each withheld station.

    The predictors know only what a gridpoint would. `observed_departure` is the exception: it is
    `nearest_departure` from the station's own value, which the paper developed with.
    """
    grid, stations = chain.grid, verifying(chain.analyze(points).stations, chain.element)
    cases = []
    for group in design.groups(stations, grid):
        others = without(group, points)
        analysis = chain.analyze(others)
        errors = chain.cross_validate(others, analysis)
        withheld = stations.loc[group]
        for water, rows in withheld.groupby(on_water(withheld)):
            x, y, observed = rows[["x", "y", "value"]].to_numpy(float).T
            surface = rows["surface"].map(_SURFACE_CODES).to_numpy()
            value = at_stations(analysis.field.to_numpy(), grid, x, y, surface)
            sites = Places(x, y, bilinear(grid.terrain, x, y))
            neighbours = neighbours_of(
                analysis.stations, errors, grid, chain.method, water=bool(water)
            )
            at = Situation(sites, value, neighbours, grid, bool(water))
            known = {name: predictor(at) for name, predictor in PREDICTORS.items()}
            known["observed_departure"] = replace(at, value=observed).nearest_departure()
            cases.append(pd.DataFrame(known).assign(water=water, error=abs(value - observed)))
    if not cases:
        return pd.DataFrame({"water": np.zeros(0, bool)})
    return pd.concat(cases, ignore_index=True).dropna()


@dataclass(frozen=True)
class Developed:
    """An equation, and the `skill` on the later half of its cases of one made from the earlier."""

    equation: Equation
    trial: dict[str, float]


def develop_surfaces(
    cases: pd.DataFrame, element: Element, *, as_published: bool = False
) -> dict[str, Developed | int]:
    """For land and for water an equation or, where they are too few, the number of cases."""
    surfaces: dict[str, Developed | int] = {}
    for surface in ("land", "water"):
        sample = cases[cases["water"] == (surface == "water")]
        surfaces[surface] = len(sample)
        if len(sample) >= FEWEST_CASES:
            earlier, later = sample[: len(sample) // 2], sample[len(sample) // 2 :]
            whole, half = (
                develop(c, element, as_published=as_published) for c in (sample, earlier)
            )
            surfaces[surface] = Developed(whole, skill(estimates(half, later), later["error"]))
    return surfaces


def develop(cases: pd.DataFrame, element: Element, *, as_published: bool = False) -> Equation:
    """Screen the cases of one surface. No coefficient is negative.

    `as_published` offers the paper's 19 predictors, the last from the station's own value.
    Otherwise the offer is of those that give a smooth map.
    """
    names = list(PUBLISHED if as_published else SMOOTH)
    if cases["water"].all():
        names = [name for name in names if name not in LAND_ONLY]
    if element.limits[0] != 0:  # a temperature's size depends on where its scale starts
        names = [name for name in names if name != "size"]
    if as_published:
        cases = cases.assign(nearest_departure=cases["observed_departure"])
    fit = screen(
        cases[names].to_numpy(float),
        cases["error"].to_numpy(float),
        max_predictors=_MOST_PREDICTORS,
        min_gain=_CUT_OFF,
        nonnegative=True,
    )
    chosen = zip(fit.chosen, fit.coefficients[0], strict=True)
    return Equation(
        constant=round(float(fit.constants[0]), 4),
        coefficients={names[column]: float(f"{factor:.4g}") for column, factor in chosen},
        cases=len(cases),
        reduction_of_variance=round(float(fit.reduction_of_variance[0]), 4),
        standard_error=round(float(fit.standard_error[0]), 3),
    )


def estimates(equation: Equation, cases: pd.DataFrame) -> pd.Series:
    return pd.Series(
        equation.apply({name: cases[name].to_numpy() for name in PREDICTORS}), cases.index
    )
