"""Single-station equations for each cycle, projection and season."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.base.errors import InputError
from bcdg_core.base.settings.equations import EquationSettings, PredictandName
from bcdg_core.verification.equations.cases import (
    POOLED,
    PREDICTANDS,
    TEMP,
    Cases,
    Lead,
    Predictand,
    by_station,
    hour_of_day,
    model_columns,
)
from bcdg_core.verification.equations.equation_set import (
    Cause,
    Development,
    EquationSet,
    Kind,
    MosEquation,
    Note,
    Terms,
)
from bcdg_core.verification.equations.screening import Regression, screen

# On fewer days the yearly harmonics fit the weather's trend, and run wild beyond them.
_FEWEST_DAYS_FOR_HARMONICS = 60
# As in the MOS wind guidance: the days on either side that join a season's sample, and the
# projections whose equations may use the early observation.
_OVERLAP_DAYS, _PRIMARY_PROJECTIONS = 14, range(6, 16)


def develop(table: pd.DataFrame, name: PredictandName, settings: EquationSettings) -> EquationSet:
    """Every equation that the table supports. `notes` say what kept a station from more."""
    predictand, settings = PREDICTANDS[name], Development(**dict(settings))
    _require_columns(table, predictand)
    equations: list[MosEquation] = []
    notes: list[Note] = []
    valid_hours: set[int] = set()
    for _, cases in by_station(table):
        station = _Station(cases, predictand, settings)
        equations += station.equations()
        notes += [Note(station=cases.station, cause=c, detail=d) for c, d in station.notes]
        valid_hours |= station.valid_hours
    return EquationSet(
        predictand=name,
        valid_hours=sorted(valid_hours) if predictand.extreme else None,
        settings=settings,
        notes=notes,
        equations=equations,
    )


def _require_columns(table: pd.DataFrame, predictand: Predictand) -> None:
    if not model_columns(table):
        raise InputError("no predictors: their columns' names must begin with model_")
    for name in predictand.observed:
        if name not in table and not (predictand.extreme and TEMP in table):
            instead = f", nor {TEMP} to derive it from" if predictand.extreme else ""
            raise InputError(f"no column {name} of observations{instead}")


class _Station:
    """The development of one station's equations."""

    def __init__(self, cases: Cases, predictand: Predictand, settings: Development) -> None:
        self.cases, self.settings = cases, settings
        self.notes: dict[tuple[Cause, str], None] = {}  # an ordered set
        self.observed = cases.observed(predictand)
        self.screened = predictand.screened
        self.kinds = cases.predictors(predictand, settings.harmonics, settings.observation_hour)
        joined = self.kinds.joined()
        self.names, self.values = list(joined), np.column_stack(list(joined.values()))
        self.column_of = {name: column for column, name in enumerate(self.names)}

        has_observation = ~np.isnan(self.observed).any(axis=1)
        hours = hour_of_day(cases.times)
        self.valid_hours = set(np.unique(hours[has_observation]).tolist())
        # Rows without a model value only lend their observation to other rows.
        self.forecast_rows = ~np.isnan(cases.model).all(axis=1)
        if predictand.extreme:
            self.forecast_rows &= np.isin(hours, [predictand.extreme.valid_hour, *self.valid_hours])
            if np.isnan(cases.lon):
                self._note("no position", "any extreme that is derived has the periods of 75 W")
        self.usable = self.forecast_rows & has_observation

    def equations(self) -> Iterator[MosEquation]:
        if not self.forecast_rows.any():
            self._note("too few cases", "no row has model values for this predictand")
        self._note_gaps()
        leads = self.cases.leads()
        for season, months in self.settings.seasons.items():
            in_season = self.cases.in_months(months, _OVERLAP_DAYS)
            for lead, rows in leads.items():
                rows = rows[in_season[rows] & self.forecast_rows[rows]]
                if len(rows):
                    yield from self._equations_of(lead, season, rows[self.usable[rows]])

    def _equations_of(self, lead: Lead, season: str, rows: NDArray) -> Iterator[MosEquation]:
        offered = [*self.kinds.model, *self.kinds.nearby]
        days = np.count_nonzero(np.bincount(self.cases.day_of_year[rows]))
        if days >= _FEWEST_DAYS_FOR_HARMONICS:
            offered += self.kinds.yearly
        if lead == POOLED:
            offered += self.kinds.daily
        without = self._equation(lead, season, "standard", rows, offered)
        if without is None:
            return
        if primary := self._primary(lead, season, rows, offered):
            yield primary
            without = without.model_copy(update={"kind": "secondary"})
        yield without

    def _primary(
        self, lead: Lead, season: str, rows: NDArray, offered: list[str]
    ) -> MosEquation | None:
        projection = lead.projection or 0
        if projection not in _PRIMARY_PROJECTIONS or projection <= self.settings.observation_hour:
            return None
        early = [self.column_of[name] for name in self.kinds.early]
        reported = ~np.isnan(self.values[rows[:, None], early]).all(axis=1)
        offered = [*offered, *self.kinds.early]
        return self._equation(lead, season, "primary", rows[reported], offered)

    def _equation(
        self, lead: Lead, season: str, kind: Kind, rows: NDArray, offered: list[str]
    ) -> MosEquation | None:
        if len(rows) < self.settings.min_cases:
            which = f"{season} season, {lead}" + ", for the primary equation" * (kind == "primary")
            detail = f"{which}: {len(rows)} of the {self.settings.min_cases} needed"
            self._note("too few cases", detail)
            return None
        fit, columns = self._fit(rows, np.array([self.column_of[name] for name in offered]))
        return MosEquation(
            station=self.cases.station,
            cycle_hour=lead.cycle_hour,
            projection_hours=lead.projection,
            season=season,
            kind=kind,
            cases=fit.cases,
            predictors=[self.names[columns[chosen]] for chosen in fit.chosen],
            predictor_means=fit.predictor_means.tolist(),
            predictands=_by_predictand(fit, self.screened),
        )

    def _fit(self, rows: NDArray, columns: NDArray) -> tuple[Regression, NDArray]:
        """The regression, and the columns that it was offered."""
        settings = self.settings
        regress = partial(
            screen, max_predictors=settings.max_predictors, min_gain=settings.min_gain
        )
        x, y = self.values[rows][:, columns], self.observed[rows]
        missing = np.isnan(x)
        if not missing.any():
            return self._noted(regress(x, y), columns), columns

        enough = max(settings.min_cases, len(rows) / 2)
        kept = (~missing).sum(axis=0) >= enough
        for column in columns[~kept]:
            self._note_left_out("gaps", column, "is missing in too many cases")
        x, missing, columns = x[:, kept], missing[:, kept], columns[kept]
        if (whole := ~missing.any(axis=1)).sum() >= enough:
            trial = regress(x[whole], y[whole])
        else:
            trial = regress(np.where(missing, np.nanmean(x, axis=0), x), y)

        # The trial only chooses. The coefficients come from all real cases of what it chose.
        chosen = list(self._noted(trial, columns).chosen)
        while (whole := ~missing[:, chosen].any(axis=1)).sum() < settings.min_cases:
            self._note_left_out("gaps", columns[chosen.pop()], "is missing in too many cases")
        return regress(x[whole][:, chosen], y[whole]), columns[chosen]

    def _noted(self, fit: Regression, columns: NDArray) -> Regression:
        for constant in fit.constant:
            self._note_left_out("constant predictor", columns[constant], "never varies")
        for copy, original in fit.duplicates.items():
            repeats = f"repeats {self.names[columns[original]]}"
            self._note_left_out("duplicated predictor", columns[copy], repeats)
        return fit

    def _note(self, cause: Cause, detail: str) -> None:
        self.notes[cause, detail] = None

    def _note_left_out(self, cause: Cause, column: int, why: str) -> None:
        if self.names[column] in self.kinds.model:  # the others are not the user's to mend
            self._note(cause, f"{self.names[column]} {why} and is left out")

    def _note_gaps(self) -> None:
        total = self.forecast_rows.sum()
        if unobserved := total - self.usable.sum():
            self._note("gaps", f"{unobserved} of {total} rows lack the observation")
        if incomplete := np.isnan(self.cases.model).any(axis=1)[self.forecast_rows].sum():
            self._note("gaps", f"{incomplete} of {total} rows lack some model value")


def _by_predictand(fit: Regression, names: tuple[str, ...]) -> dict[str, Terms]:
    return {
        name: Terms(
            constant=fit.constants[row],
            coefficients=fit.coefficients[row].tolist(),
            mean=fit.means[row],
            reduction_of_variance=fit.reduction_of_variance[row],
            standard_error=fit.standard_error[row],
        )
        for row, name in enumerate(names)
    }
