"""A set of developed equations, and the JSON file that holds it."""

import json
import re
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from bcdg_core.base.errors import InputError
from bcdg_core.base.files import replacing
from bcdg_core.base.settings.equations import EquationSettings, PredictandName
from bcdg_core.base.settings.section import first_problem
from bcdg_core.verification.equations.cases import PREDICTANDS

_FORMAT, _VERSION = "bcdg-mos-equations", 1

# A primary equation uses the early observation, and its secondary stands in when that is missing.
Kind = Literal["primary", "secondary", "standard"]
Cause = Literal[
    "too few cases", "constant predictor", "duplicated predictor", "gaps", "no position"
]


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Terms(_Stored):
    """One predictand's part of an equation."""

    constant: float
    coefficients: list[float]
    mean: float
    reduction_of_variance: float = Field(ge=0, le=1)
    standard_error: float


class MosEquation(_Stored):
    station: str
    cycle_hour: int | None  # None, like the projection, where all hours are pooled
    projection_hours: int | None
    season: str
    kind: Kind
    cases: int
    predictors: list[str]  # in the order of choice
    predictor_means: list[float]
    predictands: dict[str, Terms]


class Note(_Stored):
    """Why a station lacks an equation, or had part of its sample left out."""

    station: str
    cause: Cause
    detail: str


class Development(EquationSettings):
    """How a set was developed. Its file may name settings that are now fixed."""

    model_config = ConfigDict(extra="ignore")
    harmonics: int = 2  # pairs of sines and cosines, of the day of the year and of the hour


class EquationSet(_Stored):
    format: str = _FORMAT
    format_version: int = _VERSION
    predictand: PredictandName
    valid_hours: list[int] | None  # UTC, of a daily extreme; None is every hour
    settings: Development
    notes: list[Note]
    equations: list[MosEquation]

    @model_validator(mode="after")
    def _equations_are_whole(self) -> Self:
        names = PREDICTANDS[self.predictand].screened
        for equation in self.equations:
            sizes = {name: len(fit.coefficients) for name, fit in equation.predictands.items()}
            if sizes != dict.fromkeys(names, len(equation.predictors)):
                raise ValueError(
                    f"an equation of {equation.station} does not have one coefficient for each "
                    f"predictor of {', '.join(names)}"
                )
        return self


def save_equations(equations: EquationSet, path: Path) -> None:
    indented = equations.model_dump_json(indent=2)
    with replacing(path) as partial:
        partial.write_text(re.sub(r"\[\n[^\[\]{}]*\]", _on_one_line, indented) + "\n", "utf-8")


def load_equations(path: Path) -> EquationSet:
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a JSON file of equations: {error}") from None
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise InputError(f"{path}: not a file that `bcdg equations develop` wrote")
    if (version := content.get("format_version")) != _VERSION:
        raise InputError(f"{path}: format version {version}; this bcdg reads version {_VERSION}")
    try:
        return EquationSet.model_validate(content)
    except ValidationError as error:
        raise InputError(f"{path}: {first_problem(error)}") from None


def _on_one_line(values: re.Match[str]) -> str:
    return "[" + " ".join(line.strip() for line in values[0][1:-1].strip().split("\n")) + "]"
