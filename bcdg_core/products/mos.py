"""Gridded MOS: bulletins merged with their previous cycle, and joined."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd

from bcdg_core.base.elements import ELEMENTS, elements_of
from bcdg_core.base.errors import TooFewReports
from bcdg_core.base.reports import Network, Origin
from bcdg_core.base.settings import Settings
from bcdg_core.base.settings.prepare import PrepareSettings
from bcdg_core.base.times import HOUR, iso
from bcdg_core.grids import Grid
from bcdg_core.io.grib.keys import MOS_PROCESS
from bcdg_core.products.bulletins import IN_PLACE_OF, SHORT_RANGE_HOURS, STAND_INS, mos_kinds
from bcdg_core.products.product import Product, Windows
from bcdg_core.products.recorded_stations import join_records
from bcdg_core.products.station_series import StationSeries
from bcdg_core.quality.prepared import Log, Prepared
from bcdg_core.quality.selection import admit, complete, forecasts_in, last_cycles

PREVIOUS_CYCLE = 12 * HOUR
# A field needs this share of the stations that its bulletin has for the element at its best time.
_LEAST_SHARE_OF_STATIONS = 0.2
_LENDER = Network.BLEND_SHORT  # of what GFS MOS lacks


def prepare_mos(
    reports: pd.DataFrame,
    cycle: datetime,
    grid: Grid,
    settings: Settings,
    *,
    model_files: Sequence[Path] = (),
) -> Prepared:
    """One series for each station, at the valid times that this cycle has."""
    log, options = Log(), settings.prepare
    forecasts = forecasts_in(reports)
    forecasts = forecasts[forecasts["network"] != Network.LAMP]
    kinds = _kinds_to_join(forecasts, cycle, options, log)
    admitted = admit(_rows_to_join(forecasts, kinds, cycle, options), grid, options, log)
    joined = _joined(complete(admitted), kinds, cycle, grid, options, log)
    log.guidance = _roles(admitted, kinds, cycle, options)
    if _lends(kinds):
        lent = forecasts[(forecasts["network"] == _LENDER) & (forecasts["cycle"] == cycle)]
        joined = _with_loans(joined, complete(admit(lent, grid, options, Log())), grid, log)
    points = joined.for_elements(MOS.elements).to_table(Origin.REPORTED).assign(cycle=cycle)

    last = cycle + MOS.hours(settings.max_hours) * HOUR
    if not (points["time"] <= last).any():
        cause = f"the first is valid at {iso(points['time'].min())}" if len(points) else None
        raise TooFewReports(
            f"no forecast of cycle {iso(cycle)} up to {iso(last)} can be used on grid {grid.name}: "
            f"{cause or log.commonest_reason()}"
        )
    if "wind_speed" in joined.values and "wind_gust" not in joined.values:
        log.warnings.append("the forecasts hold no gusts, so there is no wind_gust grid")
    # The cut comes last, because a maximum's period can reach beyond its valid time.
    return log.finish(points, until=last)


def _kinds_to_join(
    forecasts: pd.DataFrame, cycle: datetime, options: PrepareSettings, log: Log
) -> list[str]:
    of_this_cycle = forecasts[forecasts["cycle"] == cycle]
    present = set(of_this_cycle["network"])
    if not present:
        others = last_cycles(forecasts)
        own = "check the bulletin's date; a table of your own needs a cycle column with that time"
        hint = f"the input has {others}" if others else own
        raise TooFewReports(f"no MOS forecasts of cycle {iso(cycle)}; {hint}")
    kinds = mos_kinds(present, options)
    if unused := sorted(present.difference(kinds, [_LENDER] if _lends(kinds) else [])):
        reason = "its kind of bulletin is not in the setting prepare.bulletins"
        log.drop(of_this_cycle[of_this_cycle["network"].isin(unused)], reason)
        log.warnings.append(f"{', '.join(unused)} not used: not in the setting prepare.bulletins")
    return kinds


def _lends(kinds: list[str]) -> bool:
    return Network.MAV in kinds and _LENDER not in kinds


def _rows_to_join(
    forecasts: pd.DataFrame, kinds: list[str], cycle: datetime, options: PrepareSettings
) -> pd.DataFrame:
    network = forecasts["network"]
    wanted = network.isin(kinds) & forecasts["cycle"].between(cycle - PREVIOUS_CYCLE, cycle)
    extended = STAND_INS[Network.MEX]
    if Network.MAV in kinds and extended not in options.bulletins:
        # Another model's stations at every fourth time would make the short range flicker.
        wanted &= (network != extended) | (forecasts["time"] > cycle + SHORT_RANGE_HOURS * HOUR)
    return forecasts[wanted]


def _roles(
    forecasts: pd.DataFrame, kinds: list[str], cycle: datetime, options: PrepareSettings
) -> dict[str, str]:
    """Each kind of guidance that is used, and as what."""
    newest = forecasts.groupby("network")["cycle"].max()
    roles = {
        k: "forecasts" if newest[k] == cycle else "earlier cycle" for k in kinds if k in newest
    }
    for missing, stand_in in STAND_INS.items():
        if stand_in in roles and stand_in not in options.bulletins and missing in options.bulletins:
            roles[stand_in] = f"{IN_PLACE_OF} {missing}"
    return roles


def _with_loans(mos: StationSeries, blend: pd.DataFrame, grid: Grid, log: Log) -> StationSeries:
    """GFS MOS with the Blend's gusts, and with its stations on water if there is no marine MOS."""
    lent, loans = StationSeries.from_table(blend, mos.times, grid), []
    if Network.MARINE_MOS not in log.guidance:
        afloat = lent.on_water().within_fields_of(mos).missing_from(mos)
        if len(afloat.places):
            mos = mos.or_else(afloat)
            loans.append("stations on water")
    # Each model has its own wind speed, so what is lent is how far the gusts exceed it.
    stations = mos.places.index
    excess = np.maximum(lent.of("wind_gust", stations) - lent.of("wind_speed", stations), 0)
    gusts = mos.of("wind_speed", stations) + excess
    if not np.isnan(gusts).all():
        mos = mos.or_else(replace(mos, values={"wind_gust": gusts}))
        loans.insert(0, "gusts")
    if loans:
        log.guidance[_LENDER.value] = " and ".join(loans)
    return mos


def _joined(
    forecasts: pd.DataFrame,
    kinds: list[str],
    cycle: datetime,
    grid: Grid,
    options: PrepareSettings,
    log: Log,
) -> StationSeries:
    """Each kind's weighted mean with its previous cycle; of these, the first that has a value."""
    times = _valid_times(forecasts[forecasts["cycle"] == cycle], cycle, log)
    share = options.cycle_weights[1] / sum(options.cycle_weights)
    current, merged = [], []
    for kind in kinds:
        of_kind = forecasts[forecasts["network"] == kind]
        previous = _previous_cycle(of_kind, cycle, log) if options.merge_cycles else pd.NaT
        newer, older = (
            StationSeries.from_table(of_kind[of_kind["cycle"] == wanted], times, grid)
            for wanted in (cycle, previous)
        )
        current.append(newer)
        merged.append(newer.blended(older, share))
    fields = _fields(current, (times - cycle) / HOUR)
    _list_odd_periods(current, fields, log)
    joined = reduce(StationSeries.or_else, merged)
    values = {name: np.where(kept, joined.values[name], np.nan) for name, kept in fields.items()}
    return replace(joined, values=values)


def _valid_times(forecasts: pd.DataFrame, cycle: datetime, log: Log) -> pd.DatetimeIndex:
    lead = (forecasts["time"] - cycle) / HOUR
    usable = lead.between(0, MOS.last_hour) & (lead % 1 == 0)
    log.drop(forecasts[~usable], f"not valid at a whole hour from 0 to {MOS.last_hour} hours ahead")
    return pd.DatetimeIndex(forecasts["time"][usable].drop_duplicates().sort_values())


def _fields(bulletins: list[StationSeries], leads: pd.Index) -> dict[str, np.ndarray]:
    """For each element, the times at which some bulletin has enough stations for a field.

    Marine MOS has hours that MAV lacks, and would give the land the sea's weather at those. So
    marine stations decide only for an element that no others have.
    """
    ashore = [
        each.only(~each.places["on_water"] & (each.places["network"] != Network.MARINE_MOS))
        for each in bulletins
    ]
    return _well_covered(bulletins, leads) | _well_covered(ashore, leads)


def _well_covered(bulletins: list[StationSeries], leads: pd.Index) -> dict[str, np.ndarray]:
    fields: dict[str, np.ndarray] = {}
    for bulletin in bulletins:
        for name, values in bulletin.values.items():
            stations = np.count_nonzero(~np.isnan(values), axis=0)
            if stations.any():
                enough = stations >= _LEAST_SHARE_OF_STATIONS * stations.max()
                enough &= leads >= ELEMENTS[name].period_hours
                fields[name] = fields.get(name, False) | enough
    return fields


def _list_odd_periods(
    bulletins: list[StationSeries], fields: dict[str, np.ndarray], log: Log
) -> None:
    for bulletin in bulletins:
        for name, values in bulletin.values.items():
            odd = ~np.isnan(values) & ~fields[name]
            stations = odd.any(axis=1)
            rows = bulletin.places[stations].reset_index()
            rows["time"] = bulletin.times[odd[stations].argmax(axis=1)]
            log.drop(rows, f"{name} for a time that few land stations share, or too early")


def _previous_cycle(of_kind: pd.DataFrame, cycle: datetime, log: Log) -> datetime:
    """The cycle of 12 hours before, else the latest since; NaT if there is none."""
    earlier = of_kind["cycle"][of_kind["cycle"] < cycle]
    previous = earlier.min() if earlier.min() == cycle - PREVIOUS_CYCLE else earlier.max()
    for kind in of_kind["network"].unique():
        if earlier.empty:
            log.warnings.append(f"no {kind} cycle in the 12 hours before, so it is not merged")
        elif len(earlier) == len(of_kind):
            log.warnings.append(f"no {kind} of this cycle, so that of {iso(previous)} stands alone")
    return previous


def _window(cycle: datetime, settings: Settings) -> Windows:
    return {"forecasts": (cycle - PREVIOUS_CYCLE * settings.prepare.merge_cycles, cycle)}


MOS = Product(
    name="mos",
    title="Gridded MOS",
    folder="GT.mosgfs",
    elements=elements_of("mos"),
    cadence=timedelta(hours=12),
    delay=timedelta(hours=4, minutes=45),
    last_hour=192,
    noaa_process=MOS_PROCESS,
    downloads=("mos",),
    window=_window,
    prepare=prepare_mos,
    check=join_records,
)
