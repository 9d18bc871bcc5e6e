"""Forecasts from equations: one for each row of a table, or the reason why there is none."""

from collections import defaultdict

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.base.derived import wind_direction
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.settings.equations import EquationSettings, Inflation
from bcdg_core.verification.equations.cases import (
    DIRECTION,
    POOLED,
    PREDICTANDS,
    SPEED,
    Cases,
    Lead,
    U,
    V,
    by_station,
    hour_of_day,
    station_key,
)
from bcdg_core.verification.equations.equation_set import EquationSet, MosEquation, Terms

_CALM_BELOW_KT = 0.5
_CARRIED = ("station", "time", "cycle", "lat", "lon", "elevation_m")
_LIMITS = {element.column: element.limits for element in ELEMENTS.values()}

# One station's equations by lead and season, the primary before its secondary.
_Choices = dict[tuple[Lead, str], list[MosEquation]]


def apply(equations: EquationSet, table: pd.DataFrame, settings: EquationSettings) -> pd.DataFrame:
    """The table's places and times, the forecast, the kind of `equation`, and any `reason`."""
    names = PREDICTANDS[equations.predictand].screened
    choices: dict[str, _Choices] = defaultdict(lambda: defaultdict(list))
    for equation in sorted(equations.equations, key=lambda each: each.kind != "primary"):
        lead = Lead(equation.cycle_hour, equation.projection_hours)
        choices[station_key(equation.station)][lead, equation.season].append(equation)

    values = np.full((len(table), len(names)), np.nan)
    kinds, reasons = np.full((2, len(table)), "", dtype=object)
    reasons[:] = "unreadable row: its station, time or cycle"
    for rows, cases in by_station(table):
        station = _Forecasts(cases, equations, settings.inflation)
        station.fill(choices[station_key(cases.station)])
        values[rows], kinds[rows], reasons[rows] = station.values, station.kinds, station.reasons

    forecast = dict(zip(names, values.T, strict=True))
    if SPEED in forecast:
        forecast = _speed_and_direction(forecast)
    forecasts = table[[name for name in _CARRIED if name in table]].assign(
        **{name: column.round(2) for name, column in forecast.items()},
        equation=kinds,
        reason=reasons,
    )
    return _without_the_impossible(forecasts, list(forecast))


def inflate(speed: NDArray, fit: Terms, inflation: Inflation) -> NDArray:
    """Stretch speeds about the sample's mean, to the spread that was observed."""
    if inflation == "none" or fit.reduction_of_variance == 0:
        return speed
    inflated = fit.mean + (speed - fit.mean) / np.sqrt(fit.reduction_of_variance)
    return inflated if inflation == "full" else np.maximum(inflated, speed)


class _Forecasts:
    """One station's forecasts."""

    def __init__(self, cases: Cases, equations: EquationSet, inflation: Inflation) -> None:
        predictand = PREDICTANDS[equations.predictand]
        self.values = np.full((len(cases), len(predictand.screened)), np.nan)
        self.kinds, self.reasons = np.full((2, len(cases)), "", dtype=object)
        self._cases, self._equations, self._inflation = cases, equations, inflation
        self._names = predictand.screened
        made = equations.settings
        predictors = cases.predictors(predictand, made.harmonics, made.observation_hour)
        self._predictors = predictors.joined()

    def fill(self, choices: _Choices) -> None:
        if not choices:
            self.reasons[:] = "no equation: none was developed for this station"
            return
        wanted, leads = self._at_valid_hours(), self._cases.leads()
        for season, months in self._equations.settings.seasons.items():
            in_season = wanted & self._cases.in_months(months)
            for lead, rows in leads.items():
                rows = rows[in_season[rows]]
                which = "rows without a cycle (see --cycle)" if lead == POOLED else lead
                self.reasons[rows] = f"no equation: {season} season, {which}"
                for equation in choices.get((lead, season)) or choices.get((POOLED, season), []):
                    rows = self._evaluate(equation, rows) if len(rows) else rows

    def _at_valid_hours(self) -> NDArray[np.bool_]:
        hours = self._equations.valid_hours
        if hours is None:
            return np.full(len(self._cases), True)
        listed = ", ".join(f"{hour:02d}Z" for hour in hours)
        self.reasons[:] = f"other hour: {self._equations.predictand} is valid at {listed}"
        return np.isin(hour_of_day(self._cases.times), hours)

    def _evaluate(self, equation: MosEquation, rows: NDArray) -> NDArray:
        """Forecast the rows that have all its predictors, and give back the others."""
        x = np.full((len(rows), len(equation.predictors)), np.nan)
        for column, name in enumerate(equation.predictors):
            if name in self._predictors:
                x[:, column] = self._predictors[name][rows]
        missing = np.isnan(x)
        lacking = missing.any(axis=1)
        if lacking.any():
            reasons = np.array([f"missing predictor: {name}" for name in equation.predictors])
            self.reasons[rows[lacking]] = reasons[missing[lacking].argmax(axis=1)]

        done = rows[~lacking]
        self.kinds[done], self.reasons[done] = equation.kind, ""
        for column, name in enumerate(self._names):
            fit = equation.predictands[name]
            values = fit.constant + x[~lacking] @ fit.coefficients
            self.values[done, column] = (
                inflate(values, fit, self._inflation) if name == SPEED else values
            )
        return rows[lacking]


def _speed_and_direction(wind: dict[str, NDArray]) -> dict[str, NDArray]:
    u, v, speed = wind[U], wind[V], wind[SPEED]
    speed = np.where((speed < _CALM_BELOW_KT) | ((u == 0) & (v == 0)), 0.0, speed)
    return {SPEED: speed, DIRECTION: wind_direction(u, v, speed)}


def _without_the_impossible(forecasts: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    low, high = _LIMITS[columns[0]]
    impossible = (forecasts[columns[0]] < low) | (forecasts[columns[0]] > high)
    forecasts.loc[impossible, columns] = np.nan
    forecasts.loc[impossible, "equation"] = ""
    forecasts.loc[impossible, "reason"] = "impossible forecast: a predictor is far out of range"
    return forecasts
