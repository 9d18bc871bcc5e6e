"""Every score: of analyses at withheld stations, of forecast grids, and of equations."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis.layers import on_water
from bcdg_core.analysis.uncertainty.estimate import error_statistics
from bcdg_core.base.derived import FLIGHT_CATEGORIES, ON_READING, STEADY_KT, category_by
from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.labels import in_units
from bcdg_core.base.settings.equations import PredictandName
from bcdg_core.base.settings.prepare import PrepareSettings
from bcdg_core.base.times import HOUR, iso
from bcdg_core.base.units import UnitSystem, convert, unit_in
from bcdg_core.products.memory import raw_model
from bcdg_core.results.open_run import run_folder
from bcdg_core.results.series import Fields, Memo
from bcdg_core.results.site_tables import at_stations, site_reader, step_labels
from bcdg_core.runs import layout
from bcdg_core.verification.equations.cases import DIRECTION, PREDICTANDS, SPEED, by_station
from bcdg_core.verification.equations.raw_model import raw_forecast
from bcdg_core.verification.observed import Observed

_WEST_OF = -105  # the paper's mountainous West
_BAND_EDGES_M = (250, 500, 1000, 1500, 2000)

# The threat score of each flight category or worse, by its column.
THREATS = {f"threat_{name.lower()}": code for code, name in enumerate(FLIGHT_CATEGORIES[:-1])}
_FLIGHT = ON_READING["flight_category"]
_SKILLS = {"persistence_": "skill", "model_": "skill_over_model"}  # by the rivals' columns
_PLACED = ("station", "lat", "lon", "cycle", "time")
_DAY = 24 * HOUR
_CYCLES_AT_A_TIME = 14 * _DAY  # whose observations are in memory together

ALL = "all"  # projections together
_STRONG_KT, _NEAR_DEGREES = 22.0, 30.0
_EDGES_KT = (12.5, 17.5, 22.5, 27.5, 32.5)
# The column of the skill in each category of speed between those edges, and its label.
SPEEDS = {
    f"heidke_{label.replace('-', '_').replace('+', '_up')}": label
    for label in ("0-12", "13-17", "18-22", "23-27", "28-32", "33+")
}


def score_table(errors: pd.DataFrame) -> dict[str, dict[str, dict[str, float]]]:
    """`[group]["withheld" or "used"]` scores, from the rows that `withheld_test` gives."""
    roles = {"withheld": errors["withheld"].to_numpy(), "used": ~errors["withheld"].to_numpy()}
    return {
        name: {
            role: error_statistics(errors["error"][members & rows]) for role, rows in roles.items()
        }
        for name, members in _groups(errors).items()
        if members.any()
    }


def withheld_table(errors: pd.DataFrame, element: Element, units: UnitSystem) -> pd.DataFrame:
    """From `withheld_test`'s rows: each report's `value`, and the analysis there without it."""
    rows = errors[errors["withheld"]]
    values = {"value": rows["value"], "withheld": rows["value"] + rows["error"]}
    table = rows.filter(["station", "time", "network", "lat", "lon", "height_m"])
    table = table.assign(**{name: in_units(each, element, units) for name, each in values.items()})
    return table.sort_values([*table.filter(["time", "station"])], ignore_index=True)


def _groups(errors: pd.DataFrame) -> dict[str, NDArray[np.bool_]]:
    water, band = on_water(errors), np.digitize(errors["height_m"], _BAND_EDGES_M)
    bands = [
        f"below {_BAND_EDGES_M[0]} m",
        *(f"{low} to {high} m" for low, high in pairwise(_BAND_EDGES_M)),
        f"above {_BAND_EDGES_M[-1]} m",
    ]
    by_place = {
        "all": np.ones(len(errors), bool),
        "west": (errors["lon"] < _WEST_OF).to_numpy(),
        "land": ~water,
        "water": water,
    } | {name: ~water & (band == number) for number, name in enumerate(bands)}
    networks = errors["network"].to_numpy(str)
    return by_place | {f"network {name}": networks == name for name in np.unique(networks)}


def skill(estimated: pd.Series, real: pd.Series) -> dict[str, float]:
    """Of expected errors. `calibration`: the mean estimate over the mean real error.

    `spread`: the real error in the fifth with the largest estimates, over that with the smallest.
    """
    ranked = real.to_numpy()[np.argsort(estimated.to_numpy(), kind="stable")]
    lowest, *_, highest = np.array_split(ranked, 5)
    return {"calibration": estimated.mean() / real.mean(), "spread": highest.mean() / lowest.mean()}


def scorable(fields: Fields, names: Sequence[str]) -> list[Element]:
    """The elements that are asked for, or else all that are stored."""
    if "cycle" not in fields.steps.coords:
        raise InputError(f"{fields.path}: holds no forecast; `bcdg verify` scores an analysis")
    return fields.named(names or fields.analysed)


def score_forecasts(
    fields: Fields,
    elements: Sequence[Element],
    observe: Callable[[tuple[datetime, datetime]], pd.DataFrame],
    settings: PrepareSettings,
    units: UnitSystem = "us",
) -> pd.DataFrame:
    """A row for each element and lead that was observed. `observe` reads a window's reports.

    Beside the forecast stands persistence: that what a station observed at the cycle will stay.
    """
    labels = step_labels(fields).assign(step=fields.steps.to_numpy().ravel())
    # Yesterday's minimum persists, and a day's maximum may be read the next morning.
    daily = any(element.daily for element in elements)
    before = 2 * _DAY if daily else (1 + max(each.period_hours for each in elements)) * HOUR
    after = 2 * _DAY if daily else HOUR
    tallies: list[pd.DataFrame] = []
    for _, some in labels.groupby((labels["cycle"] - labels["cycle"].min()) // _CYCLES_AT_A_TIME):
        window = some["cycle"].min().floor("h") - before, some["time"].max().ceil("h") + after
        if len(reports := observe(window)):
            tallies += _tallies(fields, elements, some, Observed(reports, window, fields, settings))
    if not any(tally["count"].any() for tally in tallies):
        times = f"{iso(labels['time'].min())} to {iso(labels['time'].max())}"
        raise InputError(
            f"the input has no observation on the grid to score; they are needed from {times}"
        )
    sums = pd.concat(tallies).groupby(["element", "lead_hours"]).sum().query("count > 0")
    scored = [element for element in elements if element.name in sums.index]
    if others := [element.name for element in elements if element not in scored]:
        warnings.warn(f"not scored, for want of observations: {', '.join(others)}", stacklevel=1)
    return pd.concat([_by_lead(e, sums.loc[e.name], units) for e in scored], ignore_index=True)


def _tallies(
    fields: Fields, elements: Sequence[Element], labels: pd.DataFrame, observed: Observed
) -> Iterator[pd.DataFrame]:
    """Sums that can be added up over cycles. A field that nothing observed is not unpacked."""
    seen = {e.name: ~np.isnan(observed.at(e, labels["time"])).all(axis=1) for e in elements}
    labels = labels[np.any(list(seen.values()), axis=0)]
    for _, some in labels.groupby(labels["cycle"].dt.floor("2D")):  # so that memory stays flat
        wanted = replace(fields, steps=some["step"].to_xarray())
        read = site_reader(wanted, observed.sites, some, observed.places, {})
        model = _raw_model(fields, some, observed)
        for element in (element for element in elements if seen[element.name].any()):
            rivals = {"persistence": observed.at(element, _persisting(element, some))}
            rivals |= {"model": model(element.name)} if model else {}
            truth = observed.at(element, some["time"])
            sums = pd.DataFrame(_sums(element, read(element.name).astype(float), rivals, truth))
            yield sums.assign(element=element.name, lead_hours=some["lead_hours"].array)


def _raw_model(
    fields: Fields, labels: pd.DataFrame, observed: Observed
) -> Callable[[str], NDArray] | None:
    """Gives an element as [step, site] before its correction, if the runs have kept that."""
    folders = {cycle: run_folder(fields, cycle) for cycle in labels["cycle"].unique()}
    files = {cycle: folder / layout.MEMORY for cycle, folder in folders.items() if folder}
    kept = [raw_model(file).assign(cycle=cycle) for cycle, file in files.items() if file.exists()]

    def values(name: str, read: Callable[[str], NDArray]) -> NDArray:
        element = fields.elements.get(name) or ELEMENTS[name]
        if element.made_from:
            return fields.derive(name, read, lambda: observed.sites.height_m)
        rows = pd.concat(each.reindex(columns=[*_PLACED, element.column]) for each in kept)
        return at_stations(rows, element.column, labels, observed.places)

    return Memo(values).__getitem__ if kept else None


def _persisting(element: Element, labels: pd.DataFrame) -> pd.Series:
    """When the observation was made that persists. For a daily value, that is whole days before."""
    if element.daily:
        return labels["time"] - (labels["time"] - labels["cycle"]).dt.ceil("D")
    return labels["cycle"].dt.floor("h")


def _sums(
    element: Element, forecast: NDArray, rivals: dict[str, NDArray], truth: NDArray
) -> dict[str, NDArray]:
    """For each step. Each rival is scored beside the forecast on the cases that both have."""
    sources = {"": forecast}
    sums: dict[str, NDArray] = {}
    for rival, values in rivals.items():
        lacking = np.isnan(forecast) | np.isnan(values)
        both = np.where(lacking, np.nan, [values, forecast])
        sources[f"{rival}_"], sources[f"beside_{rival}_"] = both
    for who, values in sources.items():
        errors = _turn(values, truth, values == 0) if element.direction else values - truth
        known = ~np.isnan(errors)
        terms = {"count": known, "signed": errors, "absolute": abs(errors), "squared": errors**2}
        for column, code in _threats(element).items():
            said, came = (known & (_category(element, each) <= code) for each in (values, truth))
            terms |= {f"{column}_hits": said & came, f"{column}_cases": said | came}
        sums |= {who + name: np.nansum(term, axis=1) for name, term in terms.items()}
    return sums


def _turn(forecast: NDArray, truth: NDArray, calm: NDArray) -> NDArray:
    """A direction's error. A forecast of calm has no direction, and is as far out as a guess is."""
    turn = (forecast - truth + 180) % 360 - 180
    return np.where(calm & ~np.isnan(turn), np.copysign(90, turn), turn)


def _threats(element: Element) -> dict[str, int]:
    return THREATS if element.name in (_FLIGHT.name, *_FLIGHT.sources) else {}


def _category(element: Element, values: NDArray) -> NDArray:
    return values if element.codes else category_by(element.name, values)


def _by_lead(element: Element, sums: pd.DataFrame, units: UnitSystem) -> pd.DataFrame:
    unit = unit_in(units, element.unit)
    scale = convert(1.0, element.unit, unit, difference=True)
    count, loss = sums["count"], "squared" if element.probability else "absolute"
    scores = {
        "element": element.name,
        "lead_hours": sums.index,
        "count": count,
        "mae": scale * sums["absolute"] / count,
        "bias": scale * sums["signed"] / count,
        "rmse": scale * np.sqrt(sums["squared"] / count),
        "unit": unit,
    }
    rivals = [who for who in _SKILLS if f"{who}count" in sums]
    for who in rivals:
        scores[f"{who}count"] = sums[f"{who}count"]
        scores[f"{who}mae"] = scale * sums[f"{who}absolute"] / sums[f"{who}count"]
        scores[_SKILLS[who]] = 1 - sums[f"beside_{who}{loss}"] / sums[who + loss].replace(0, np.nan)
    for who in ("", *rivals):
        if element.probability:
            scores[f"{who}brier"] = sums[f"{who}squared"] / sums[f"{who}count"] / 100**2
        for column in _threats(element):
            scores[who + column] = sums[f"{who}{column}_hits"] / sums[f"{who}{column}_cases"]
    return pd.DataFrame(scores)


def score_equations(
    table: pd.DataFrame,
    forecasts: pd.DataFrame,
    name: PredictandName,
    raw_column: str | None = None,
) -> pd.DataFrame:
    """A row for each projection and source, then for all together, on the cases that both have.

    `forecasts` may hold only some of the table's rows.
    """
    observed = _observations(table, name).loc[forecasts.index]
    table = table.loc[forecasts.index]
    sources = {"equations": forecasts}
    if raw := raw_forecast(table, name, observed, raw_column):
        sources[raw[0]] = raw[1]
    main = observed.columns[0]
    shared = np.all([each[main].notna() for each in (observed, *sources.values())], axis=0)
    if not shared.any():
        raise InputError(f"no row has both a forecast and an observed {main}: nothing to verify")
    groups: dict[int | str, NDArray] = {}
    if "cycle" in table:
        hours = ((table["time"] - table["cycle"]) / pd.Timedelta(hours=1)).round().where(shared)
        groups |= {int(hour): rows for hour, rows in hours.groupby(hours).indices.items()}
    groups[ALL] = np.flatnonzero(shared)
    return pd.DataFrame(
        {"projection": projection, "source": source, "cases": len(rows)}
        | _of_cases(forecast.iloc[rows], observed.iloc[rows])
        for projection, rows in groups.items()
        for source, forecast in sources.items()
    )


def heidke(forecast: NDArray, observed: NDArray) -> float:
    """Skill at naming a category: 1 is perfect, and 0 is what chance gives."""
    chance = sum(
        (forecast == each).mean() * (observed == each).mean() for each in np.unique(observed)
    )
    return ((forecast == observed).mean() - chance) / (1 - chance) if chance < 1 else np.nan


def _observations(table: pd.DataFrame, name: PredictandName) -> pd.DataFrame:
    """The table's observed columns, with maxima and minima derived where needed."""
    predictand = PREDICTANDS[name]
    observed = table.reindex(columns=predictand.observed)
    if predictand.extreme:
        values = np.full(observed.shape, np.nan)
        for rows, cases in by_station(table):
            values[rows] = cases.observed(predictand)
        observed[:] = values
    return observed


def _of_cases(forecast: pd.DataFrame, observed: pd.DataFrame) -> dict[str, float]:
    error = forecast[observed.columns[0]] - observed.iloc[:, 0]
    scores = {"mae": error.abs().mean(), "bias": error.mean()}
    if SPEED not in observed:
        return scores
    strong, warned = observed[SPEED] > _STRONG_KT, forecast[SPEED] > _STRONG_KT
    steady = observed[DIRECTION].where(observed[SPEED] >= STEADY_KT)
    turn = pd.Series(_turn(forecast[DIRECTION], steady, forecast[SPEED] == 0)).abs().dropna()
    said, came = np.digitize([forecast[SPEED], observed[SPEED]], _EDGES_KT)
    return scores | {
        "strong_cases": strong.sum(),
        "detection": warned[strong].mean(),
        "false_alarm_ratio": (~strong[warned]).mean(),
        "direction_cases": len(turn),
        "direction_mae": turn.mean(),
        "within_30": (turn <= _NEAR_DEGREES).mean(),
        "heidke": heidke(said, came),
        **{column: heidke(said == n, came == n) for n, column in enumerate(SPEEDS)},
    }
