"""Gridded MOS: bulletins merged with their previous cycle, and joined."""

from dataclasses import replace
from datetime import datetime, timedelta
from functools import reduce

import numpy as np
import pandas as pd

from bcdg_core.base.elements import ELEMENTS, elements_of
from bcdg_core.base.errors import TooFewReports
from bcdg_core.base.reports import Network, Origin
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import HOUR, iso
from bcdg_core.io.grib.keys import MOS_PROCESS
from bcdg_core.products.bulletins import SHORT_RANGE_HOURS, STAND_INS, mos_kinds
from bcdg_core.products.product import Preparation, Product, Windows
from bcdg_core.products.recorded_stations import join_records
from bcdg_core.products.station_series import StationSeries
from bcdg_core.quality.selection import Log, admit, complete, forecasts_in, last_cycles

PREVIOUS_CYCLE = 12 * HOUR
# A field needs this share of the stations that its bulletin has for the element at its best time.
_LEAST_SHARE_OF_STATIONS = 0.2
_LENDER = Network.BLEND_SHORT  # of what GFS MOS lacks


def _prepare(job: Preparation) -> pd.DataFrame:
    """One series for each station, at the valid times that this cycle has."""
    cycle, forecasts = job.time, forecasts_in(job.reports)
    forecasts = forecasts[forecasts["network"] != Network.LAMP]
    kinds = _kinds_to_join(forecasts, job)
    admitted = job.admit(_rows_to_join(forecasts, kinds, job))
    joined = _joined(complete(admitted), kinds, job)
    _note_roles(admitted, kinds, job)
    if _lends(kinds):
        lent = forecasts[(forecasts["network"] == _LENDER) & (forecasts["cycle"] == cycle)]
        lent = admit(lent, job.grid, job.settings.prepare, Log())
        joined = _with_loans(joined, complete(lent), job)
    points = joined.for_elements(MOS.elements).to_table(Origin.REPORTED).assign(cycle=cycle)

    last = cycle + MOS.hours(job.settings.max_hours) * HOUR
    if not (points["time"] <= last).any():
        cause = f"the first is valid at {iso(points['time'].min())}" if len(points) else None
        raise TooFewReports(
            f"no forecast of cycle {iso(cycle)} up to {iso(last)} can be used on grid "
            f"{job.grid.name}: {cause or job.commonest_reason()}"
        )
    if "wind_speed" in joined.values and "wind_gust" not in joined.values:
        job.warnings.append("the forecasts hold no gusts, so there is no wind_gust grid")
    return points


def _kinds_to_join(forecasts: pd.DataFrame, job: Preparation) -> list[str]:
    cycle, options = job.time, job.settings.prepare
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
        job.drop(of_this_cycle[of_this_cycle["network"].isin(unused)], reason)
        job.warnings.append(f"{', '.join(unused)} not used: not in the setting prepare.bulletins")
    return kinds


def _lends(kinds: list[str]) -> bool:
    return Network.MAV in kinds and _LENDER not in kinds


def _rows_to_join(forecasts: pd.DataFrame, kinds: list[str], job: Preparation) -> pd.DataFrame:
    cycle, options = job.time, job.settings.prepare
    network = forecasts["network"]
    wanted = network.isin(kinds) & forecasts["cycle"].between(cycle - PREVIOUS_CYCLE, cycle)
    extended = STAND_INS[Network.MEX]
    if Network.MAV in kinds and extended not in options.bulletins:
        # Another model's stations at every fourth time would make the short range flicker.
        wanted &= (network != extended) | (forecasts["time"] > cycle + SHORT_RANGE_HOURS * HOUR)
    return forecasts[wanted]


def _note_roles(forecasts: pd.DataFrame, kinds: list[str], job: Preparation) -> None:
    """Each kind of guidance that is used, and as what."""
    newest, chosen = forecasts.groupby("network")["cycle"].max(), job.settings.prepare.bulletins
    for kind in (kind for kind in kinds if kind in newest):
        job.guidance[kind] = "forecasts" if newest[kind] == job.time else "earlier cycle"
    for missing, stand_in in STAND_INS.items():
        if stand_in in job.guidance and stand_in not in chosen and missing in chosen:
            job.guidance[stand_in] = f"in place of {missing}"
            job.stand_ins.append(stand_in.value)


def _with_loans(mos: StationSeries, blend: pd.DataFrame, job: Preparation) -> StationSeries:
    """GFS MOS with the Blend's gusts, and with its stations on water if there is no marine MOS."""
    lent, loans = StationSeries.from_table(blend, mos.times, job.grid), []
    if Network.MARINE_MOS not in job.guidance:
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
        job.guidance[_LENDER.value] = " and ".join(loans)
    return mos


def _joined(forecasts: pd.DataFrame, kinds: list[str], job: Preparation) -> StationSeries:
    """Each kind's weighted mean with its previous cycle; of these, the first that has a value."""
    cycle, grid, options = job.time, job.grid, job.settings.prepare
    times = _valid_times(forecasts[forecasts["cycle"] == cycle], job)
    share = options.cycle_weights[1] / sum(options.cycle_weights)
    current, merged = [], []
    for kind in kinds:
        of_kind = forecasts[forecasts["network"] == kind]
        previous = _previous_cycle(of_kind, cycle, job) if options.merge_cycles else pd.NaT
        newer, older = (
            StationSeries.from_table(of_kind[of_kind["cycle"] == wanted], times, grid)
            for wanted in (cycle, previous)
        )
        current.append(newer)
        merged.append(newer.blended(older, share))
    fields = _fields(current, (times - cycle) / HOUR)
    _list_odd_periods(current, fields, job)
    joined = reduce(StationSeries.or_else, merged)
    values = {name: np.where(kept, joined.values[name], np.nan) for name, kept in fields.items()}
    return replace(joined, values=values)


def _valid_times(forecasts: pd.DataFrame, job: Preparation) -> pd.DatetimeIndex:
    lead = (forecasts["time"] - job.time) / HOUR
    usable = lead.between(0, MOS.last_hour) & (lead % 1 == 0)
    job.drop(forecasts[~usable], f"not valid at a whole hour from 0 to {MOS.last_hour} hours ahead")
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
    bulletins: list[StationSeries], fields: dict[str, np.ndarray], job: Preparation
) -> None:
    for bulletin in bulletins:
        for name, values in bulletin.values.items():
            odd = ~np.isnan(values) & ~fields[name]
            stations = odd.any(axis=1)
            rows = bulletin.places[stations].reset_index()
            rows["time"] = bulletin.times[odd[stations].argmax(axis=1)]
            job.drop(rows, f"{name} for a time that few land stations share, or too early")


def _previous_cycle(of_kind: pd.DataFrame, cycle: datetime, job: Preparation) -> datetime:
    """The cycle of 12 hours before, else the latest since; NaT if there is none."""
    earlier = of_kind["cycle"][of_kind["cycle"] < cycle]
    previous = earlier.min() if earlier.min() == cycle - PREVIOUS_CYCLE else earlier.max()
    for kind in of_kind["network"].unique():
        if earlier.empty:
            job.warnings.append(f"no {kind} cycle in the 12 hours before, so it is not merged")
        elif len(earlier) == len(of_kind):
            job.warnings.append(f"no {kind} of this cycle, so that of {iso(previous)} stands alone")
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
    step="merge cycles",
    prepare=_prepare,
    join=join_records,
)
