"""Forecast grids against the observations that followed, by element and lead, beside persistence.

Persistence forecasts that what a station observed at the cycle's time will stay. A forecast that
cannot beat it has told nothing.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.base.derived import FLIGHT_CATEGORIES, category_by
from bcdg_core.base.elements import Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.labels import is_error
from bcdg_core.base.settings.prepare import PrepareSettings
from bcdg_core.base.times import HOUR, iso
from bcdg_core.base.units import UnitSystem, convert, unit_in
from bcdg_core.results.series import Fields
from bcdg_core.results.site_tables import site_reader, step_labels
from bcdg_core.verification.observed import Observed

Window = tuple[datetime, datetime]

# The threat score of each flight category or worse, by its column.
THREATS = {f"threat_{name.lower()}": code for code, name in enumerate(FLIGHT_CATEGORIES[:-1])}
_AVIATION = ("ceiling", "visibility", "flight_category")
_DAY = 24 * HOUR
_CYCLES_AT_A_TIME = 14 * _DAY  # whose observations are in memory together


def scorable(fields: Fields, names: Sequence[str]) -> list[Element]:
    """The elements that are asked for, or else all that are stored."""
    if "cycle" not in fields.steps.coords:
        raise InputError(f"{fields.path}: holds no forecast; `bcdg verify` scores an analysis")
    stored = [name for name, series in fields.stored.items() if not is_error(series.element)]
    return fields.named(names or stored)


def score(
    fields: Fields,
    elements: Sequence[Element],
    observe: Callable[[Window], pd.DataFrame],
    settings: PrepareSettings,
    units: UnitSystem = "us",
) -> pd.DataFrame:
    """A row for each element and lead that was observed. `observe` reads a window's reports."""
    labels = step_labels(fields).assign(step=fields.steps.to_numpy().ravel())
    # Yesterday's minimum persists, and a local day may end hours after its valid time.
    daily = any(element.daily for element in elements)
    before = 2 * _DAY if daily else (1 + max(each.period_hours for each in elements)) * HOUR
    after = _DAY / 2 if daily else HOUR
    tallies: list[pd.DataFrame] = []
    for _, some in labels.groupby((labels["cycle"] - labels["cycle"].min()) // _CYCLES_AT_A_TIME):
        window = some["cycle"].min().floor("h") - before, some["time"].max().ceil("h") + after
        observed = Observed(observe(window), window, fields, settings)
        tallies += _tallies(fields, elements, some, observed)
    if not any(tally["count"].any() for tally in tallies):
        times = f"{iso(labels['time'].min())} to {iso(labels['time'].max())}"
        raise InputError(
            f"the input has no observation on the grid to score; they are needed from {times}"
        )
    sums = pd.concat(tallies).groupby(["element", "lead_hours"]).sum().query("count > 0")
    scored = [element for element in elements if element.name in sums.index]
    if others := [element.name for element in elements if element not in scored]:
        warnings.warn(f"not scored, for want of observations: {', '.join(others)}", stacklevel=1)
    return pd.concat([_scores(e, sums.loc[e.name], units) for e in scored], ignore_index=True)


def _tallies(
    fields: Fields, elements: Sequence[Element], labels: pd.DataFrame, observed: Observed
) -> Iterator[pd.DataFrame]:
    """Sums that can be added up over cycles. A field that nothing observed is not unpacked."""
    seen = {e.name: ~np.isnan(observed.at(e, labels["time"])).all(axis=1) for e in elements}
    labels = labels[np.any(list(seen.values()), axis=0)]
    wanted = replace(fields, steps=labels["step"].to_xarray())
    for positions, steps in wanted.blocks(max(observed.sites.gridpoints, 1)):
        read, some = site_reader(fields, observed.sites, steps), labels.iloc[positions]
        for element in (element for element in elements if seen[element.name].any()):
            truth = observed.at(element, some["time"])
            persisted = observed.at(element, _persisting(element, some))
            sums = _sums(element, read(element.name), persisted, truth)
            yield pd.DataFrame(sums).assign(
                element=element.name, lead_hours=some["lead_hours"].array
            )


def _persisting(element: Element, labels: pd.DataFrame) -> pd.Series:
    """When the observation was made that persists. For a daily value, that is whole days before."""
    if element.daily:
        return labels["time"] - (labels["time"] - labels["cycle"]).dt.ceil("D")
    return labels["cycle"].dt.floor("h")


def _sums(
    element: Element, forecast: NDArray, persisted: NDArray, truth: NDArray
) -> dict[str, NDArray]:
    """For each step. Persistence is scored on those of the forecast's cases that it has too."""
    persisted = np.where(np.isnan(forecast), np.nan, persisted)
    errors = _errors(element, forecast, truth)
    shared = np.where(np.isnan(persisted), np.nan, errors)
    sums = {"signed": np.nansum(errors, axis=1), "shared_absolute": np.nansum(abs(shared), axis=1)}
    sums["shared_squared"] = np.nansum(shared**2, axis=1)
    for who, values in (("", forecast), ("persistence_", persisted)):
        errors = _errors(element, values, truth)
        known = ~np.isnan(errors)
        sums[f"{who}count"] = known.sum(axis=1)
        sums[f"{who}absolute"] = np.nansum(abs(errors), axis=1)
        sums[f"{who}squared"] = np.nansum(errors**2, axis=1)
        for column, code in THREATS.items() if element.name in _AVIATION else ():
            said, came = (known & (_category(element, each) <= code) for each in (values, truth))
            sums[f"{who}{column}_hits"] = (said & came).sum(axis=1)
            sums[f"{who}{column}_cases"] = (said | came).sum(axis=1)
    return sums


def _errors(element: Element, forecast: NDArray, truth: NDArray) -> NDArray:
    errors = forecast.astype(float) - truth
    if element.name != "wind_dir":
        return errors
    turn = (errors + 180) % 360 - 180
    # A forecast of calm has no direction, and is as far out as a guess is.
    return np.where((forecast == 0) & ~np.isnan(turn), np.copysign(90, turn), turn)


def _category(element: Element, values: NDArray) -> NDArray:
    return values if element.name == "flight_category" else category_by(element.name, values)


def _is_probability(element: Element) -> bool:
    return "probability" in element.title.lower() and element.unit == "percent"


def _scores(element: Element, sums: pd.DataFrame, units: UnitSystem) -> pd.DataFrame:
    unit = unit_in(units, element.unit)
    scale = convert(1.0, element.unit, unit, difference=True)
    count, persistence_count = sums["count"], sums["persistence_count"]
    loss = "squared" if _is_probability(element) else "absolute"
    scores = {
        "element": element.name,
        "lead_hours": sums.index,
        "count": count,
        "mae": scale * sums["absolute"] / count,
        "bias": scale * sums["signed"] / count,
        "rmse": scale * np.sqrt(sums["squared"] / count),
        "unit": unit,
        "persistence_count": persistence_count,
        "persistence_mae": scale * sums["persistence_absolute"] / persistence_count,
        "skill": 1 - sums[f"shared_{loss}"] / sums[f"persistence_{loss}"].replace(0, np.nan),
    }
    for who in ("", "persistence_"):
        if _is_probability(element):
            scores[f"{who}brier"] = sums[f"{who}squared"] / sums[f"{who}count"] / 100**2
        for column in THREATS if element.name in _AVIATION else ():
            scores[who + column] = sums[f"{who}{column}_hits"] / sums[f"{who}{column}_cases"]
    return pd.DataFrame(scores)
