"""What equations can forecast, and looking it up in one station's reports."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis.consistency import DAYTIME, NIGHT, hours_to_end, time_zone
from bcdg_core.base.settings.equations import PredictandName

U, V, SPEED, DIRECTION = "wind_u_kt", "wind_v_kt", "wind_speed_kt", "wind_dir_deg"
TEMP, DEWPOINT = "temp_f", "dewpoint_f"


@dataclass(frozen=True)
class Extreme:
    """A daily maximum or minimum of the temperature."""

    sign: int  # 1 for the highest, -1 for the lowest
    period: tuple[int, int]  # the local standard hour at which it ends, and its length in hours
    valid_hour: int  # UTC; the hour under which MOS bulletins list it


@dataclass(frozen=True)
class Predictand:
    observed: tuple[str, ...]  # its columns in tables
    screened: tuple[str, ...]  # what is screened together, and so shares its predictors
    persistence: tuple[str, ...]  # what primary equations may take from the early observation
    extreme: Extreme | None = None


PREDICTANDS: dict[PredictandName, Predictand] = {
    "wind": Predictand((SPEED, DIRECTION), (U, V, SPEED), (U, V, SPEED)),
    "temp": Predictand((TEMP,), (TEMP,), (TEMP, DEWPOINT)),
    "dewpoint": Predictand((DEWPOINT,), (DEWPOINT,), (TEMP, DEWPOINT)),
    "max_temp": Predictand(("max_temp_f",), ("max_temp_f",), (TEMP,), Extreme(1, DAYTIME, 0)),
    "min_temp": Predictand(("min_temp_f",), ("min_temp_f",), (TEMP,), Extreme(-1, NIGHT, 12)),
}

OBSERVED_COLUMNS = tuple(column for each in PREDICTANDS.values() for column in each.observed)
# The observation soon after the cycle, where a table gives it in columns of its own.
EARLY_COLUMNS = {column: f"obs_{column}" for column in (SPEED, DIRECTION, TEMP, DEWPOINT)}


HOUR = np.timedelta64(3600, "s")
_SAME_HOUR = HOUR // 2
_LONGEST_GAP = 3 * HOUR + _SAME_HOUR  # within a period whose extreme is still known
# Where the periods of MOS are the 12 hours that end at 00Z and, nearly, at 12Z.
_LONGITUDE_IF_UNKNOWN = -75.0


def as_times(column: pd.Series) -> NDArray[np.datetime64]:
    return column.to_numpy("datetime64[s]")


def hour_of_day(times: NDArray[np.datetime64]) -> NDArray:
    """The nearest whole hour, UTC."""
    return (times + _SAME_HOUR).astype("datetime64[h]").astype(np.int64) % 24


def nearest(times: NDArray, values: NDArray, wanted: NDArray) -> NDArray:
    """The `values` [report, column] nearest each wanted time, and NaN if none is in its hour.

    A report counts if it has the first column.
    """
    times, values = _in_order(times, values, ~np.isnan(values[:, 0]))
    if not len(times):
        return np.full((len(wanted), values.shape[1]), np.nan)
    after = np.searchsorted(times, wanted).clip(max=len(times) - 1)
    before = (after - 1).clip(min=0)
    best = np.where(wanted - times[before] < times[after] - wanted, before, after)
    return np.where((abs(times[best] - wanted) <= _SAME_HOUR)[:, None], values[best], np.nan)


def extremes(
    times: NDArray, temperatures: NDArray, wanted: NDArray, extreme: Extreme, lon: float
) -> NDArray:
    """The extreme of the local period that ends nearest each wanted time.

    NaN at other hours than the extreme's own, and where the reports leave too long a gap.
    """
    times, temperatures = _in_order(times, temperatures, ~np.isnan(temperatures))
    _, length = extreme.period
    until_end = hours_until_end(extreme, lon) * HOUR

    listed = hour_of_day(wanted) == extreme.valid_hour
    days, day_of_row = np.unique(wanted[listed], return_inverse=True)
    by_day = np.full(len(days), np.nan)
    for day, end in enumerate(days + until_end):
        start = end - length * HOUR
        # Routine reports come some minutes before their hour.
        inside = slice(*np.searchsorted(times, [start - HOUR // 4, end], side="right"))
        if np.diff([start, *times[inside], end]).max() <= _LONGEST_GAP:
            by_day[day] = extreme.sign * (extreme.sign * temperatures[inside]).max()
    found = np.full(len(wanted), np.nan)
    found[listed] = by_day[day_of_row]
    return found


def hours_until_end(extreme: Extreme, lon: float) -> int:
    """From the hour under which an extreme is listed to the end of its local period."""
    zone = int(time_zone(np.array(_LONGITUDE_IF_UNKNOWN if np.isnan(lon) else lon)))
    return hours_to_end(extreme.period, extreme.valid_hour + zone)


def _in_order(times: NDArray, values: NDArray, keep: NDArray) -> tuple[NDArray, NDArray]:
    order = np.flatnonzero(keep)[np.argsort(times[keep], kind="stable")]
    return times[order], values[order]
