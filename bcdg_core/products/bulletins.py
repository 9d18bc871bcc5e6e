"""Which kinds of station forecast make up MOS, and MOS as a source of other products' points."""

import numpy as np
import pandas as pd

from bcdg_core.base.elements import ELEMENTS, elements_of
from bcdg_core.base.reports import Network
from bcdg_core.base.settings.prepare import PrepareSettings
from bcdg_core.base.times import HOUR
from bcdg_core.products.product import Preparation
from bcdg_core.products.station_series import StationSeries, Values
from bcdg_core.quality.selection import Log, admit, complete, forecasts_in

# One model's bulletins each, short range first. Different models are not joined unasked.
_FAMILIES = (
    (Network.MAV, Network.MEX),
    (Network.MET,),
    (Network.ECS,),
    (Network.BLEND_SHORT, Network.BLEND_EXTENDED),
)
_BULLETINS = {Network.LAMP, Network.MARINE_MOS}.union(*_FAMILIES)
# The National Blend's bulletin of the same range, for a cycle that lacks GFS MOS.
STAND_INS = {Network.MAV: Network.BLEND_SHORT, Network.MEX: Network.BLEND_EXTENDED}
SHORT_RANGE_HOURS = 72
_LONGEST_STEP_HOURS = 6
# MOS may come only twice a day, and a cycle's first forecast is for six hours ahead.
OLDEST_MOS = 18 * HOUR


def mos_kinds(present: set[str], settings: PrepareSettings) -> list[str]:
    """The networks to join, in order of precedence: users' own tables, then bulletins.

    Those not `present` come last, for what an earlier cycle of theirs can add.
    """
    bulletins = list(settings.bulletins)
    family = next((family for family in _FAMILIES if present.intersection(family)), None)
    if family and not present.intersection(bulletins) - {Network.MARINE_MOS}:
        bulletins = [*family, *(kind for kind in bulletins if kind == Network.MARINE_MOS)]
    for missing, stand_in in STAND_INS.items():
        if missing in bulletins and missing not in present and stand_in in present:
            bulletins[bulletins.index(missing)] = stand_in
    bulletins.sort(key=lambda kind: kind not in present)
    return [str(kind) for kind in dict.fromkeys([*sorted(present - _BULLETINS), *bulletins])]


def mos_by_the_hour(job: Preparation, hours: int) -> StationSeries:
    """The newest MOS at the time and the next `hours`, with its speed for a missing gust."""
    start, grid, settings = job.time, job.grid, job.settings.prepare
    forecasts = forecasts_in(job.reports)
    forecasts = forecasts[forecasts["cycle"].between(start - OLDEST_MOS, start)]
    order = {kind: rank for rank, kind in enumerate(mos_kinds(set(forecasts["network"]), settings))}
    margin = _LONGEST_STEP_HOURS
    times = pd.date_range(start - margin * HOUR, start + (hours + margin) * HOUR, freq="h")
    forecasts = forecasts[forecasts["network"].isin(order) & forecasts["time"].isin(times)]
    forecasts = forecasts.assign(rank=forecasts["network"].map(order))
    forecasts = forecasts.sort_values(["rank", "cycle"], ascending=[True, False])
    # MOS only fills gaps here, so what is left out of it is not worth listing.
    forecasts = complete(admit(forecasts, grid, settings, Log()).drop(columns="cycle"))
    series = StationSeries.from_table(forecasts, times, grid).for_elements(elements_of("hourly"))
    series = series.map(
        lambda name, values: _between_steps(values, nearest=bool(ELEMENTS[name].categories))
    )
    return series.at(times[margin:-margin])


def _between_steps(values: Values, *, nearest: bool) -> Values:
    """Fill the hours between each station's forecasts: linearly, or from the nearer one."""
    hour = np.arange(values.shape[1])
    known = ~np.isnan(values)
    before = np.maximum.accumulate(np.where(known, hour, 0), axis=1)
    after = np.minimum.accumulate(np.where(known, hour, hour[-1])[:, ::-1], axis=1)[:, ::-1]
    first, second = (np.take_along_axis(values, end, axis=1) for end in (before, after))
    share = (hour - before) / np.maximum(after - before, 1)
    filled = first + (share >= 0.5 if nearest else share) * (second - first)
    return np.where(after - before <= _LONGEST_STEP_HOURS, filled, np.nan)
