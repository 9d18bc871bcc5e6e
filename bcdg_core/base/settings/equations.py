"""The `[equations]` settings: how MOS equations are developed, applied and verified."""

from typing import Literal

from pydantic import Field, field_validator

from bcdg_core.base.settings.section import Section

Inflation = Literal["full", "partial", "none"]
PredictandName = Literal["wind", "temp", "dewpoint", "max_temp", "min_temp"]


class EquationSettings(Section):
    max_predictors: int = Field(default=9, ge=1)
    """The most predictors in one equation."""
    min_gain: float = Field(default=0.005, ge=0, lt=1)
    """What a predictor must add to some predictand's reduction of variance; 0.005 is 0.5%."""
    min_cases: int = Field(default=200, ge=3)
    """The fewest cases from which an equation is developed."""
    seasons: dict[str, tuple[int, ...]] = Field(
        default={"cool": (10, 11, 12, 1, 2, 3), "warm": (4, 5, 6, 7, 8, 9)}
    )
    """The months of each season that gets equations of its own."""
    observation_hour: int = Field(default=3, ge=0, le=24)
    """Hours after the cycle of the observation that primary equations use."""
    inflation: Inflation = "full"
    """Inflate all wind speeds (full), those above the sample's mean (partial), or none."""

    @field_validator("seasons")
    @classmethod
    def _cover_the_year(cls, seasons: dict[str, tuple[int, ...]]) -> dict[str, tuple[int, ...]]:
        if sorted(month for months in seasons.values() for month in months) != [*range(1, 13)]:
            raise ValueError("each month from 1 to 12 must be in exactly one season")
        return seasons
