"""The points of a user's own elements: their reports as they are.

Nothing is known of how such a variable behaves, so no earlier hour or cycle stands in for a report.
"""

from collections.abc import Sequence
from datetime import datetime

import pandas as pd

from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.reports import PLACE_COLUMNS, Origin
from bcdg_core.base.settings.prepare import PrepareSettings
from bcdg_core.base.times import HOUR, iso
from bcdg_core.grids import Grid
from bcdg_core.quality.prepared import Log
from bcdg_core.quality.selection import admit, choose_reports, forecasts_in, observations_in

_PLACE = (*PLACE_COLUMNS, "cycle", "provider", "surface", "weight")


def weather_in(reports: pd.DataFrame, own: Sequence[Element]) -> pd.DataFrame:
    """The reports without the own elements' columns, and without rows that hold nothing else."""
    columns = reports.columns.intersection([element.column for element in own])
    if columns.empty:
        return reports
    weather = reports.filter([element.column for element in ELEMENTS.values()])
    kept = weather.notna().any(axis=1) | reports[columns].isna().all(axis=1)
    return reports[kept].drop(columns=columns)


def own_points(
    reports: pd.DataFrame,
    element: Element,
    time: datetime,
    hours: int,
    grid: Grid,
    settings: PrepareSettings,
    log: Log,
) -> pd.DataFrame:
    """Each station's observation for `time`; or, with `hours`, that cycle's forecasts so far."""
    reports = reports[reports[element.column].notna()].filter([*_PLACE, element.column])
    if hours:
        forecasts = forecasts_in(reports)
        lead = (forecasts["time"] - time) / HOUR
        usable = (forecasts["cycle"] == time) & lead.between(0, hours) & (lead % 1 == 0)
        points = admit(forecasts[usable], grid, settings, log).drop_duplicates(["station", "time"])
    else:
        observations = admit(observations_in(reports), grid, settings, log)
        points = choose_reports(observations, time, settings.window)
        unchosen = observations.drop(points.index)
        reason = f"not the station's {element.name} for {iso(time)}"
        log.drop(unchosen[(unchosen["time"] - time).abs() <= HOUR / 2], reason)
    return points.assign(origin=Origin.REPORTED.value)
