"""The error equations: their file, and their application at every gridpoint."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from pydantic import AfterValidator, NonNegativeFloat, ValidationError

from bcdg_core.analysis import Analysis, AnalysisSettings
from bcdg_core.analysis.uncertainty.disagreement import add_disagreement
from bcdg_core.analysis.uncertainty.nearby import gridpoints, neighbours_of
from bcdg_core.analysis.uncertainty.predictors import PREDICTORS, Situation
from bcdg_core.base.elements import Element, element_named
from bcdg_core.base.errors import InputError
from bcdg_core.base.files import replacing
from bcdg_core.base.settings.running import UncertaintySettings
from bcdg_core.base.settings.section import Section, first_problem
from bcdg_core.grids import Grid

_SHIPPED = ("best", "paper")
_LARGEST_FILE_BYTES = 1_000_000


def _known_predictor(name: str) -> str:
    if name not in PREDICTORS:
        raise ValueError(f"no predictor is named {name!r}")
    return name


class Equation(Section):
    """The expected absolute error: `constant` plus each predictor times its coefficient."""

    constant: float
    coefficients: dict[Annotated[str, AfterValidator(_known_predictor)], NonNegativeFloat]
    cases: int | None = None
    reduction_of_variance: float | None = None
    standard_error: float | None = None

    def apply(self, predictors: Mapping[str, NDArray]) -> NDArray:
        terms = (factor * predictors[name] for name, factor in self.coefficients.items())
        return np.maximum(sum(terms, np.float32(self.constant)), 0)


Surfaces = dict[Literal["land", "water"], Equation]

# For what has no equations of its own, in any unit: the errors at the withheld stations around. An
# amount errs more where it is unlike theirs, as on a wet ridge.
_OF_ANYTHING = Equation(constant=0, coefficients={"nearby_error": 0.5, "error_by_remoteness": 0.5})
_OF_AN_AMOUNT = Equation(
    constant=0,
    coefficients={"nearby_error": 0.35, "error_by_remoteness": 0.35, "nearby_contrast": 0.25},
)


class EquationFile(Section):
    format_version: Literal[1]
    source: str = ""
    elements: dict[Annotated[str, AfterValidator(lambda name: element_named(name).name)], Surfaces]

    def write(self, path: Path) -> None:
        with replacing(path) as partial:
            partial.write_text(self.model_dump_json(indent=2) + "\n", encoding="utf-8")


def load_equations(name: str) -> EquationFile:
    """`best`, `paper`, or a user's file."""
    if name in _SHIPPED:
        return _shipped(name)
    try:
        with Path(name).expanduser().open("rb") as file:
            content = file.read(_LARGEST_FILE_BYTES)
        return EquationFile.model_validate_json(content.removeprefix(b"\xef\xbb\xbf"))
    except OSError as error:
        raise InputError(f"error equations {name}: {error.strerror}") from None
    except ValidationError as error:
        raise InputError(f"{name}: not a file of error equations: {first_problem(error)}") from None


def equations_for(element: Element, settings: UncertaintySettings) -> Surfaces:
    """The land and the water equation: the chosen ones, then ours, then the published ones.

    Where none of these has one for water, the land's serves.
    """
    found: Surfaces = {}
    like = "temp" if element.cf_name == "air_temperature" else ""
    for file in (_shipped("paper"), _shipped("best"), load_equations(settings.equations)):
        for name in (like, element.name):
            found |= file.elements.get(name, {})
    if not found:
        if element.codes or element.probability or not (element.own or element.orographic):
            raise InputError(
                f"no error equations for {element.name}: there are some for temperatures, dew "
                "point, wind, amounts and your own variables, and `bcdg equations errors` "
                "develops others"
            )
        found = {"land": _OF_AN_AMOUNT if element.orographic else _OF_ANYTHING}
    return {
        "land": found.get("land") or found["water"],
        "water": found.get("water") or found["land"],
    }


@cache
def _shipped(name: str) -> EquationFile:
    path = Path(__file__).parents[2] / "data" / f"error-equations-{name}.json"
    return EquationFile.model_validate_json(path.read_bytes())


def error_field(
    analysis: Analysis,
    errors: pd.Series,
    element: Element,
    grid: Grid,
    settings: UncertaintySettings,
    method: AnalysisSettings,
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
            neighbours = neighbours_of(analysis.stations, errors, grid, method, water=water)
            at = Situation(sites, sites.pick(values), neighbours, grid, water)
            total = equation.apply({name: PREDICTORS[name](at) for name in equation.coefficients})
            expected[sites.mask] = np.where(np.isnan(at.value), np.nan, total)
    if settings.equations != "paper":
        add_disagreement(expected, analysis.stations, errors, grid)
    field = analysis.field.copy(deep=False, data=expected).rename(element.error.name)
    return field.assign_attrs(long_name=element.error.title)


def error_statistics(errors: pd.Series) -> dict[str, float]:
    """`count`, `mae`, `bias` and `rmse` of the errors that are known; empty if none is."""
    known = errors.dropna().to_numpy(float)
    if not known.size:
        return {}
    scores = {"mae": np.abs(known).mean(), "bias": known.mean(), "rmse": np.sqrt((known**2).mean())}
    return {"count": known.size} | {name: round(float(score), 3) for name, score in scores.items()}
