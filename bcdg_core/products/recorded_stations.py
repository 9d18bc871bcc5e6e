"""Stations with a record join a forecast: the guidance at their place, plus their usual departure.

Guidance exists for airports only. A valley that is usually 8 degrees colder than they suggest at
dawn will be so tomorrow too, and this puts it on the grid.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis import method_of
from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.reports import Origin
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import HOUR
from bcdg_core.grids import Grid
from bcdg_core.quality.calibration import Calibration
from bcdg_core.quality.departures import BY_OFFSET, Siting, compare, has_reference
from bcdg_core.quality.history import HOURS, History
from bcdg_core.quality.networks import Checked
from bcdg_core.quality.providers import providers_among
from bcdg_core.quality.records import near_time_of_day, offset_record
from bcdg_core.quality.selection import Log, admit
from bcdg_core.quality.sensors import find_faults

# Whose record each element takes, and at what solar hour if not at its valid time.
_RECORDS = {
    "temp": ("temp", None),
    "dewpoint": ("dewpoint", None),
    "wind_speed": ("wind_speed", None),
    "max_temp": ("temp", 15),
    "min_temp": ("temp", 6),
}
_ACTIVE_HOURS = 6  # a station must have reported this near the history's newest hour
_FEWEST_DAYS, _PRIOR_DAYS = 1.5, 1.2
_PERSISTENCE_HOURS = 5.0  # after which a third of an observation's own departure is left
_MOST_STATIONS = 6000  # that join with no row of their own, since each costs one for every time
_BAND_M = 300.0
_GUIDANCE = (Origin.REPORTED, Origin.MOS)
_PLACE = ["station", "network", "provider", "surface", "lat", "lon", "elevation_m", "weight"]


def join_records(
    points: pd.DataFrame,
    grid: Grid,
    settings: Settings,
    *,
    history: History | None = None,
    elements: Iterable[str] = ELEMENTS,
) -> Checked:
    """A cycle's points, joined by the stations that have a record and no forecast of their own."""
    gaining = [ELEMENTS[name] for name in _RECORDS if name in set(elements)]
    gaining = [e for e in gaining if e.column in points and method_of(e, settings).history]
    if history is None or not gaining:
        return Checked(points)
    places = _stations_with_records(history, grid, settings)
    if places.empty:
        return Checked(points)

    points, sites = points.reset_index(drop=True), Siting.of(places, grid)
    points["place"] = pd.Index(places["station"]).get_indexer(points["station"])
    newcomers, additions = _thinned(places, sites), []
    midnight = -np.rint(places["lon"].to_numpy() / 15) - history.time.hour  # by the sun, as a lead
    for element in gaining:
        guidance = points[points["origin"].isin(_GUIDANCE) & points[element.column].notna()]
        source, solar_hour = _RECORDS[element.name]
        guided = np.isin(np.arange(len(places)), guidance["place"])
        climate = _Climate(ELEMENTS[source], history, places, sites, guided)
        joined = []
        for time, stations in guidance.groupby("time"):
            lead = (time - history.time) // HOUR
            hour = np.full(len(places), lead) if solar_hour is None else midnight + solar_hour
            departure, weight = climate.at(hour % 24)
            value = element.clip(_guidance_at(sites, places, stations, element) + departure)
            rows = {"time": time, "place": places.index, "lead": lead}
            joined.append(pd.DataFrame(rows | {"value": value, "weight": weight}).dropna())
        if joined:
            added = _merge(pd.concat(joined).set_index(["time", "place"]), points, places, element)
            additions.append(added[newcomers[added.index.get_level_values("place")]])
    return Checked(_with_rows(additions, points.drop(columns="place"), places))


def _stations_with_records(history: History, grid: Grid, settings: Settings) -> pd.DataFrame:
    places = history.stations(_ACTIVE_HOURS)
    if places.empty:
        return places
    hours = history.hours_of(places.index.to_numpy())
    places = places.assign(key=places.index, hours=hours, time=history.time)
    places = places[hours >= 24 * _FEWEST_DAYS].drop_duplicates("station")
    return admit(places, grid, settings.prepare, Log()).reset_index(drop=True)


class _Climate:
    """How the stations usually depart from those that have guidance, by time of day."""

    def __init__(
        self,
        element: Element,
        history: History,
        places: pd.DataFrame,
        sites: Siting,
        guided: NDArray,
    ) -> None:
        past = history.readings(places["key"].to_numpy(), range(HOURS + 1), [element])[element]
        self._element, self._past, self._sites, self._guided = element, past, sites, guided
        self._reference = places["reference"].to_numpy(bool)
        self._providers = providers_among(places, ~self._reference)
        self._fault = find_faults(element, past, places, self._reference).verdict
        if element not in BY_OFFSET:  # calibration leaves no usual departure of other winds
            self._fault[~self._reference] = "sheltered"
        self._by_lead: dict[int, NDArray] = {}

    def at(self, leads: NDArray) -> NDArray:
        """Each station's departure at its own lead in hours, and a factor on its weight."""
        found = np.empty((2, len(leads)))
        for lead in np.unique(leads).astype(int):
            if lead not in self._by_lead:
                self._by_lead[lead] = self._at_lead(lead)
            found[:, leads == lead] = self._by_lead[lead][:, leads == lead]
        return found

    def _at_lead(self, lead: int) -> NDArray:
        element, sites, record = self._element, self._sites, offset_record(self._past, lead)
        values = self._past.during(near_time_of_day(self._past.ages, lead)).value
        count = np.count_nonzero(~np.isnan(values), axis=0)
        mean = np.nansum(values, axis=0, dtype=float) / np.maximum(count, 1)
        mean[count <= 0.8 * len(values)] = np.nan  # it would be of other days than the rest's

        anchored = has_reference(mean, self._reference, sites)
        witnesses = compare(element, mean, self._reference | (not anchored), sites)
        usual_hour = replace(witnesses, value=witnesses.expected + record.usual)
        calibration = Calibration(element, sites, usual_hour, self._fault.copy())
        departure = record.usual
        if element in BY_OFFSET:
            providers = self._providers if anchored else []
            calibration.by_station(record, np.flatnonzero(~self._reference), providers)
            for provider in providers:
                calibration.by_provider(provider, self._reference)
            departure = departure - calibration.bias
        # Departures count from all reference stations and a model, but guidance has only some of
        # those stations, and no model.
        gap = mean - record.usual - compare(element, mean, self._guided, sites).expected
        days = count / 3
        departure = (departure + np.nan_to_num(gap)) * days / (days + _PRIOR_DAYS)
        joins = (days >= _FEWEST_DAYS) & (calibration.fault == "")
        return np.array([np.where(joins, departure, np.nan), calibration.weight])


def _guidance_at(
    sites: Siting, places: pd.DataFrame, guidance: pd.DataFrame, element: Element
) -> NDArray:
    both = Siting.of(pd.concat([places[_PLACE], guidance.filter(_PLACE)]), sites.grid)
    values = np.append(np.full(len(places), np.nan), guidance[element.column])
    return compare(element, values, ~np.isnan(values), both).expected[: len(places)]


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
    rest = joined.loc[~joined.index.isin(own), ["value", "weight"]]
    return rest.set_axis([column, factor], axis=1)


def _thinned(places: pd.DataFrame, sites: Siting) -> NDArray[np.bool_]:
    """If there are too many, the longest record in each cell and band of height."""
    order = np.lexsort((-places["hours"], ~places["reference"].to_numpy(bool)))
    at, kept = sites.stations[order], np.ones(len(places), bool)
    gridlengths = 1.0
    while kept.sum() > _MOST_STATIONS and gridlengths < max(sites.grid.geometry.shape):
        cells = pd.DataFrame(
            {"x": at.x // gridlengths, "y": at.y // gridlengths, "z": at.height // _BAND_M}
        )
        kept[order] = ~cells.duplicated()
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
