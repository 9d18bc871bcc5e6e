"""Stations with a record join a forecast: the guidance at their place, plus their usual departure.

Guidance exists for airports only. A valley that is usually 8 degrees colder than they suggest at
dawn will be so tomorrow too, and this puts it on the grid.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis import analysis_settings, method_of
from bcdg_core.analysis.stations import locate, sites_on
from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.reports import Origin
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import HOUR
from bcdg_core.grids import Grid
from bcdg_core.quality.calibration import Calibration
from bcdg_core.quality.departures import BY_OFFSET, compare
from bcdg_core.quality.history import HOURS, History
from bcdg_core.quality.records import failed_sensors, frost_detail, near_time_of_day, record_of
from bcdg_core.quality.selection import Log, admit

# Whose record each element takes, and at what solar hour if not at its valid time.
RECORDS = {
    "temp": ("temp", None),
    "dewpoint": ("dewpoint", None),
    "wind_speed": ("wind_speed", None),
    "max_temp": ("temp", 15),
    "min_temp": ("temp", 6),
}
_ACTIVE_HOURS = 6  # a station must have reported this near the history's newest hour
_FEWEST_DAYS = 1.5
_PERSISTENCE_HOURS = 5.0  # after which a third of an observation's own departure is left
_MOST_STATIONS = 6000  # that join with no row of their own, since each costs one for every time
_BAND_M = 300.0
_GUIDANCE = (Origin.REPORTED, Origin.MOS)
_FIGURES = ("adjustment", "weight", "detail")
_PLACE = ["station", "network", "provider", "surface", "lat", "lon", "elevation_m", "weight"]


def join_records(
    points: pd.DataFrame,
    grid: Grid,
    settings: Settings,
    *,
    history: History | None = None,
    elements: Iterable[str] = ELEMENTS,
) -> pd.DataFrame:
    """A cycle's points, joined by the stations that have a record and no forecast of their own."""
    gaining = [ELEMENTS[name] for name in RECORDS if name in set(elements)]
    gaining = [e for e in gaining if e.column in points and method_of(e, settings).history]
    if history is None or not gaining:
        return points
    places = _stations_with_records(history, grid, settings)
    if places.empty:
        return points

    joined = points.reset_index(drop=True)
    joined["place"] = pd.Index(places["station"]).get_indexer(joined["station"])
    newcomers, additions = _thinned(places, grid), []
    for element in gaining:
        guidance = joined[joined["origin"].isin(_GUIDANCE) & joined[element.column].notna()]
        if found := list(_forecasts(element, guidance, history, places, grid)):
            added = _merge(pd.concat(found).set_index(["time", "place"]), joined, places, element)
            additions.append(added[newcomers[added.index.get_level_values("place")]])
    return _with_rows(additions, joined.drop(columns="place"), places)


def own_forecasts(
    ids: Iterable[str], element: Element, listed: pd.DataFrame, history: History, grid: Grid
) -> pd.DataFrame:
    """The `value` that each `station` with a record and one of these ids will read at each `time`.

    That is the guidance at their place plus their whole usual departure, of which a grid holds only
    a part. `listed` are the element's used rows of the forecast's stations.csv, and `history` is
    that of its cycle. The ids are in capitals.
    """
    places = _stations_with_records(history, grid, Settings.model_construct())
    wanted = places["station"][places["station"].str.upper().isin(list(ids))]
    # A station's own guidance knows its site already, and its observation knows the day.
    found = [listed[listed["station"].isin(wanted)]]
    if not wanted.isin(listed["station"]).all():  # a crowd is thinned before it joins
        guidance = listed[listed["origin"].isin(_GUIDANCE)].drop(columns="surface")
        guidance = guidance.rename(columns={"value": element.column})
        for each in _forecasts(element, guidance, history, places, grid):
            found.append(each.join(wanted, on="place", how="inner"))
    table = pd.concat(found).drop_duplicates(["station", "time"])
    table = table[["station", "time"]].assign(value=table["value"] - table["adjustment"])
    return table.join(places.set_index("station")[["lat", "lon"]], on="station")


def _stations_with_records(history: History, grid: Grid, settings: Settings) -> pd.DataFrame:
    places = history.stations(_ACTIVE_HOURS).drop_duplicates("station").assign(time=history.time)
    places = admit(places, grid, settings.prepare, Log()) if len(places) else places
    return places.reset_index(drop=True)


def _forecasts(
    element: Element, guidance: pd.DataFrame, history: History, places: pd.DataFrame, grid: Grid
) -> Iterator[pd.DataFrame]:
    """For each valid time, the `value`, `adjustment`, `weight` and `detail` of each `place`."""
    source, solar_hour = RECORDS[element.name]
    guided = places["station"].isin(guidance["station"]).to_numpy()
    climate = _Climate(ELEMENTS[source], history, places, grid, guided)
    method = analysis_settings(element)
    midnight = -np.rint(places["lon"].to_numpy() / 15) - history.time.hour  # by the sun, as a lead
    for time, stations in guidance.groupby("time"):
        lead = (time - history.time) // HOUR
        hour = np.full(len(places), lead) if solar_hour is None else midnight + solar_hour
        departure, *figures = climate.at(hour % 24)
        if np.isnan(departure).all():
            continue
        both = pd.concat([places[_PLACE], stations.filter([*_PLACE, element.column])])
        at = locate(both, element, grid, method.shoreline_km)
        expected = compare(at, ~np.isnan(at.value), grid, method).expected[: len(places)]
        rows = {"time": time, "place": places.index, "lead": lead}
        rows |= {"value": element.clip(expected + departure)}
        yield pd.DataFrame(rows | dict(zip(_FIGURES, figures, strict=True))).dropna()


class _Climate:
    """How the stations usually depart from those that have guidance, by time of day."""

    def __init__(
        self, element: Element, history: History, places: pd.DataFrame, grid: Grid, guided: NDArray
    ) -> None:
        self._element, self._places, self._grid, self._guided = element, places, grid, guided
        self._time, self._method = history.time, analysis_settings(element)
        self._past = history.readings(places, range(HOURS + 1), element)
        self._at = locate(places, element, grid, self._method.shoreline_km)
        self._failed = failed_sensors(element, self._past, places)[0].astype(bool)
        self._by_lead: dict[int, NDArray] = {}

    def at(self, leads: NDArray) -> NDArray:
        """Each station's departure at its own lead in hours, and its other `_FIGURES`."""
        found = np.empty((1 + len(_FIGURES), len(leads)))
        for lead in np.unique(leads).astype(int):
            if lead not in self._by_lead:
                self._by_lead[lead] = self._at_lead(lead)
            found[:, leads == lead] = self._by_lead[lead][:, leads == lead]
        return found

    def _at_lead(self, lead: int) -> NDArray:
        element, places, how = self._element, self._places, (self._grid, self._method)
        record = record_of(element, self._past, places, self._time, lead)
        values = self._past.value[near_time_of_day(self._past.ages, lead)]
        count = np.count_nonzero(~np.isnan(values), axis=0)
        joins = (count >= 3 * _FEWEST_DAYS) & ~self._failed & ~np.isnan(record.usual)
        if not joins.any():
            return np.full((1 + len(_FIGURES), len(places)), np.nan)
        mean = np.nansum(values, axis=0, dtype=float) / np.maximum(count, 1)
        mean[count <= 0.8 * len(values)] = np.nan  # it would be of other days than the rest's
        at = replace(self._at, value=mean)

        comparison = compare(at, places["reference"].to_numpy(bool), *how)
        others = ~comparison.reference & ~at.trusted
        if element not in BY_OFFSET:  # calibration leaves no usual departure of other winds
            joins, others = joins & ~others, np.zeros(len(at), bool)
        usual_hour = comparison.of_values(comparison.expected + record.usual)
        calibration = Calibration(element, usual_hour, places, others & joins, record)
        bias = np.where(others, usual_hour.stations.value - calibration.values, 0)
        # Departures count from all reference stations and a model, but guidance has only some of
        # those stations, and no model.
        gap = np.nan_to_num(mean - record.usual - compare(at, self._guided, *how).expected)
        detail = frost_detail(record, self._method.lattice.scatter)
        confidence = count / (count + 2)
        departure = confidence * (record.usual + gap - bias)
        departure[~joins | calibration.broken] = np.nan
        return np.array([departure, -confidence * bias, calibration.weight / at.weight, detail])


def _merge(
    joined: pd.DataFrame, points: pd.DataFrame, places: pd.DataFrame, element: Element
) -> pd.DataFrame:
    """Let the moved observations among the points give way to the record. Returns the rest."""
    column, factor = element.column, f"{element.name}_weight"
    own = pd.MultiIndex.from_frame(points[["time", "place"]])
    record = joined.reindex(own).set_axis(points.index)
    record = record[(points["origin"] == Origin.OBSERVATION) & record["value"].notna()]
    moved = points.loc[record.index]
    lingering = np.exp(-record["lead"] / _PERSISTENCE_HOURS) * (moved[column] - record["value"])
    points.loc[record.index, column] = record["value"] + lingering.fillna(0)
    weight = record["weight"] * places["weight"].to_numpy()[moved["place"]] / moved["weight"]
    points.loc[record.index, factor] = np.fmax(weight, moved.get(factor, 0))
    rest = joined.loc[~joined.index.isin(own), ["value", *_FIGURES]]
    return rest.set_axis([column, *(f"{element.name}_{name}" for name in _FIGURES)], axis=1)


def _thinned(places: pd.DataFrame, grid: Grid) -> NDArray[np.bool_]:
    """If there are too many, one in each cell and band of height."""
    order = np.argsort(~(places["reference"] | places["trusted"]).to_numpy(bool), kind="stable")
    at, kept = sites_on(grid, places, 0)[order], np.ones(len(places), bool)
    gridlengths = 1.0
    while kept.sum() > _MOST_STATIONS and gridlengths < max(grid.geometry.shape):
        cells = np.column_stack([at.x // gridlengths, at.y // gridlengths, at.height // _BAND_M])
        kept[order] = ~pd.DataFrame(cells).duplicated()
        gridlengths *= 1.5
    return kept


def _with_rows(
    additions: list[pd.DataFrame], points: pd.DataFrame, places: pd.DataFrame
) -> pd.DataFrame:
    if not any(map(len, additions)):
        return points
    values = pd.concat(additions, axis=1).sort_index().reset_index()
    rows = places[_PLACE].iloc[values.pop("place")].reset_index(drop=True).join(values)
    rows = rows.assign(origin=Origin.RECORD.value, cycle=points["cycle"].max(), trusted=False)
    return pd.concat([points, rows], ignore_index=True)
