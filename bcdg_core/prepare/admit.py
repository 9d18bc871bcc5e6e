"""The first step of every product: which reports may be used at all, and with what weight."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis.stations import MARGIN_KM
from bcdg_core.elements import ELEMENTS
from bcdg_core.grids import Grid
from bcdg_core.prepare.choose import tell_namesakes_apart
from bcdg_core.prepare.prepared import Log
from bcdg_core.prepare.station_lists import is_listed
from bcdg_core.settings.prepare import PrepareSettings
from bcdg_core.times import iso


def observations_in(reports: pd.DataFrame) -> pd.DataFrame:
    return reports[reports["cycle"].isna()].drop(columns="cycle") if "cycle" in reports else reports


def forecasts_in(reports: pd.DataFrame) -> pd.DataFrame:
    """The rows that have a cycle, which is taken to the hour: LAMP's 1830 is 18:00."""
    if "cycle" not in reports:
        return reports[:0].assign(cycle=reports["time"][:0])
    forecasts = reports[reports["cycle"].notna()]
    return forecasts.assign(cycle=pd.to_datetime(forecasts["cycle"], utc=True).dt.floor("h"))


def last_cycles(forecasts: pd.DataFrame) -> str:
    """What to tell a user who asked for a cycle that is not among them."""
    return ", ".join(iso(cycle) for cycle in sorted(forecasts["cycle"].unique())[-4:])


def admit(reports: pd.DataFrame, grid: Grid, settings: PrepareSettings, log: Log) -> pd.DataFrame:
    """The usable reports, each with its `weight` and whether it is `trusted`."""
    reports = reports.reset_index(drop=True)
    weight = _weights(reports, settings)
    x, y = grid.geometry.position(reports["lat"], reports["lon"])
    reasons = {
        "on the reject list": is_listed(reports["station"], settings.reject, settings.reject_file),
        "it or its network has no weight": ~(weight > 0),
        "no position": reports["lat"].isna() | reports["lon"].isna(),
        "far off the grid": ~_near(grid, x, y),
    }
    usable = np.ones(len(reports), bool)
    for reason, applies in reasons.items():
        if (dropped := usable & np.asarray(applies)).any():
            log.drop(reports[dropped], reason)
            usable &= ~dropped

    trusted = is_listed(reports["station"], settings.trust, settings.trust_file)
    admitted = reports.assign(weight=weight, trusted=trusted)[usable]
    return tell_namesakes_apart(_without_impossible_values(admitted, log))


def _weights(reports: pd.DataFrame, settings: PrepareSettings) -> NDArray[np.float64]:
    """The network's weight, times the report's own where a table gives one."""
    code, networks = pd.factorize(reports["network"], use_na_sentinel=False)
    weight = np.array([settings.network_weights.get(str(n).lower(), 1.0) for n in networks])[code]
    return weight * reports["weight"].to_numpy(float, na_value=1) if "weight" in reports else weight


def _near(grid: Grid, x: NDArray, y: NDArray) -> NDArray[np.bool_]:
    margin = MARGIN_KM / grid.spacing_km
    rows, columns = grid.geometry.shape
    return (x > -margin) & (x < columns + margin) & (y > -margin) & (y < rows + margin)


def _without_impossible_values(reports: pd.DataFrame, log: Log) -> pd.DataFrame:
    """They must not reach a mean, or a rule that would spoil another element with them."""
    for element in ELEMENTS.values():
        if element.column in reports:
            values = reports[element.column].to_numpy(float)
            impossible = (values < element.limits[0]) | (values > element.limits[1])
            if impossible.any():
                reason = f"impossible {element.name}; its other values are kept"
                log.drop(reports[impossible], reason)
                reports[element.column] = np.where(impossible, np.nan, values)
    return reports
