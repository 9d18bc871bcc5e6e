"""The step between preparing points and analysing them: calibration, weights and faults."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis import method_of
from bcdg_core.base.compiled import in_bands
from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.reports import EARLIER_HOURS, Origin, is_reported
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import HOUR, iso
from bcdg_core.grids import Grid
from bcdg_core.quality.calibration import Calibration
from bcdg_core.quality.departures import BY_FACTOR, CALIBRATED, Siting, compare, has_reference
from bcdg_core.quality.history import History, Readings
from bcdg_core.quality.identity import reference_stations, station_keys, twins
from bcdg_core.quality.providers import ProviderRecord, providers_among
from bcdg_core.quality.records import exposure_record, offset_record, telling_ages
from bcdg_core.quality.sensors import find_faults

_PROVIDERS_NAMED = 5
_SPEED, _GUST = BY_FACTOR
_COMPONENTS = (ELEMENTS["wind_u"], ELEMENTS["wind_v"])
_FAULTS = {
    "stuck": "its sensor is stuck",
    "jumped": "its sensor jumped and has not come back",
    "drifting": "its sensor is drifting",
    "indoor": "its sensor seems to be indoors",
}


@dataclass(frozen=True)
class Checked:
    points: pd.DataFrame
    providers: list[ProviderRecord] = field(default_factory=list)
    copies: tuple[int, ...] = ()  # the points that are another's sensor under a second id

    @property
    def warnings(self) -> list[str]:
        return [str(provider) for provider in self.providers if provider.set_aside]

    @property
    def summary(self) -> list[str]:
        """The warnings, and what was done with the largest of the other providers."""
        sound = sorted((p for p in self.providers if not p.set_aside), key=lambda p: -p.stations)
        return [*self.warnings, *map(str, sound[:_PROVIDERS_NAMED])]


def uses_history(settings: Settings) -> bool:
    return any(method_of(element, settings).history for element in CALIBRATED)


def check_observations(
    points: pd.DataFrame,
    grid: Grid,
    settings: Settings,
    *,
    history: History | None = None,
    elements: Iterable[str] = ELEMENTS,
) -> Checked:
    """One time's points, with the observations among them calibrated for these analysed elements.

    For an element E, the points gain `E_adjustment` (what was added to the value), `E_weight` (a
    factor on `weight`) and `E_fault` (why the value must not be used, or ""). With history, which
    must hold this hour too, they gain their earlier values, such as `temp_f_1h`.
    """
    observed = _is_observed(points)
    methods = {
        element: method_of(element, settings)
        for element in _needed(set(elements))
        if element.column in points and points[element.column][observed].count()
    }
    methods = {e: m for e, m in methods.items() if m.calibrate or (m.history and history)}
    if not methods:
        return Checked(points)

    keys = station_keys(points[observed])
    # In an order that the table's own cannot change, since sums are rounded.
    order = np.argsort(keys, kind="stable")
    rows = np.flatnonzero(observed)[order]
    hour = _Hour(points.iloc[rows], grid)
    past = history.readings(keys[order], telling_ages(), methods) if history else {}
    checks = [(e, m.calibrate, past.get(e) if m.history else None) for e, m in methods.items()]
    in_bands(lambda number, _: hour.check(*checks[number]), len(checks), band=1)
    hour.bring_wind_together()

    columns = {}
    for name, values in sorted(hour.columns.items()):
        if name in points:
            whole = points[name].to_numpy(values.dtype, copy=True)
        else:
            whole = np.full(len(points), "" if values.dtype == object else np.nan, values.dtype)
        whole[rows] = values
        columns[name] = pd.Series(whole, points.index, values.dtype)
    providers = sorted(hour.records, key=lambda record: record.element)
    copies = tuple(hour.table.index[hour.original >= 0])
    return Checked(points.assign(**columns), providers, copies)


def _is_observed(points: pd.DataFrame) -> NDArray[np.bool_]:
    observed = points["lat"].notna().to_numpy(copy=True)
    if "origin" in points:
        observed &= points["origin"].isin([Origin.REPORTED, Origin.CARRIED]).to_numpy()
    return observed & points["cycle"].isna().to_numpy() if "cycle" in points else observed


def _needed(names: set[str]) -> list[Element]:
    names |= {ELEMENTS[name].follows or name for name in names if name in ELEMENTS}
    return [element for element in CALIBRATED if element.name in names]


class _Hour:
    """One hour's observations, and the columns that are being made for them."""

    def __init__(self, table: pd.DataFrame, grid: Grid) -> None:
        self.table, self.sites = table, Siting.of(table, grid)
        self.reference = reference_stations(table)
        self.original = twins(table, self.reference, self.sites)
        self.others = np.flatnonzero(~self.reference)
        self.providers = providers_among(table, ~self.reference) if self.reference.any() else []
        self.columns: dict[str, NDArray] = {}
        self.records: list[ProviderRecord] = []

    def check(self, element: Element, calibrate: bool, past: Readings | None) -> None:
        values = self.table[element.column].to_numpy(float)
        fault = self._copies(values) if calibrate else np.full(len(values), "", object)
        if past is not None and element is not _GUST:  # a gust goes with its speed
            self._note_failed_sensors(fault, element, past)
        earlier = dict(self._earlier(element, past))
        calibration = self._calibration(element, values, fault, calibrate, past)
        if calibration is not None:
            earlier = {name: calibration.applied_to(each) for name, each in earlier.items()}
            self._set_values(element, calibration.applied_to(values))
            self.columns[f"{element.name}_weight"] = self._weights(calibration)
        self.columns |= earlier
        if "trusted" in self.table:
            fault[self.table["trusted"].to_numpy(bool, na_value=False)] = ""
        if (fault != "").any():
            self.columns[f"{element.name}_fault"] = fault

    def _calibration(
        self,
        element: Element,
        values: NDArray,
        fault: NDArray,
        by_provider: bool,
        past: Readings | None,
    ) -> Calibration | None:
        """None if there is nothing to calibrate, or nothing to do it by."""
        sound = np.asarray(is_reported(self.table) & (fault == ""))
        anchored = has_reference(values, sound & self.reference, self.sites)
        providers = self.providers if anchored else []
        past = past.during(past.ages > 0) if past and len(self.others) else None
        remembered = past is not None and len(past.ages) > 0
        if not (remembered or (providers and by_provider)):
            return None

        witnesses = sound & self.reference if anchored else sound
        comparison = compare(element, values, witnesses, self.sites)
        calibration = Calibration(element, self.sites, comparison, fault)
        if past is not None and remembered:
            record = exposure_record(past) if element in BY_FACTOR else offset_record(past)
            calibration.by_station(record, self.others, providers)
        for provider in providers if by_provider else ():
            if found := calibration.by_provider(provider, witnesses):
                self.records.append(found)
        return calibration

    def _copies(self, values: NDArray) -> NDArray:
        fault = np.full(len(values), "", object)
        copies = np.flatnonzero((self.original >= 0) & ~np.isnan(values[self.original]))
        names = self.table["station"].iloc[self.original[copies]]
        fault[copies] = [f"the same sensor as {name}" for name in names]
        return fault

    def _note_failed_sensors(self, fault: NDArray, element: Element, past: Readings) -> None:
        faults = find_faults(element, past, self.table, self.reference)
        time: datetime = self.table["time"].max()
        for row in np.flatnonzero(faults.verdict != ""):
            since = iso(time - int(faults.age[row]) * HOUR)
            fault[row] = f"{_FAULTS[faults.verdict[row]]}, since {since}"

    def _earlier(self, element: Element, past: Readings | None) -> Iterator[tuple[str, NDArray]]:
        for age in EARLIER_HOURS:
            name = f"{element.column}_{age}h"
            if past is not None and age in past.ages:
                yield name, past.value[past.ages == age][0].astype(float).round(1)
            elif name in self.table:
                yield name, self.table[name].to_numpy(float)

    def _weights(self, calibration: Calibration) -> NDArray:
        """No gain takes a station past a reference station."""
        given = self.table["weight"].to_numpy(float) if "weight" in self.table else 1.0
        return np.minimum(calibration.weight, np.maximum(1 / given, 1))

    def _set_values(self, element: Element, values: NDArray) -> None:
        self.columns[element.column] = values
        reported = self.table[element.column].to_numpy(float)
        self.columns[f"{element.name}_adjustment"] = values - reported

    def bring_wind_together(self) -> None:
        """Components are scaled and weighted as their speed is, and no gust is less than it."""
        if (speed := self.columns.get(_SPEED.column)) is None:
            return
        if _GUST.column in self.table:
            gust = self.columns.get(_GUST.column, self.table[_GUST.column].to_numpy(float))
            self._set_values(_GUST, np.where(gust < speed, speed, gust))
        reported = self.table[_SPEED.column].to_numpy(float)
        factor = np.divide(speed, reported, out=np.ones(len(speed)), where=reported > 0)
        for component in _COMPONENTS:
            if component.column in self.table:
                self._set_values(component, factor * self.table[component.column].to_numpy(float))
                self.columns[f"{component.name}_weight"] = self.columns[f"{_SPEED.name}_weight"]
