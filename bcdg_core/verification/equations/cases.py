"""What equations can forecast, and one station's rows of a table as predictands and predictors."""

import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis.consistency import DAYTIME, NIGHT, hours_to_end, time_zone
from bcdg_core.base.derived import wind_components
from bcdg_core.base.settings.equations import PredictandName

U, V, SPEED, DIRECTION = "wind_u_kt", "wind_v_kt", "wind_speed_kt", "wind_dir_deg"
TEMP, DEWPOINT = "temp_f", "dewpoint_f"
MODEL_PREFIX = "model_"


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


class Lead(NamedTuple):
    """Which of a station's equations a row belongs to. Rows without a cycle are `POOLED`."""

    cycle_hour: int | None
    projection: int | None

    def __str__(self) -> str:
        return "all hours" if self == POOLED else f"{self.cycle_hour:02d}Z +{self.projection} h"


POOLED = Lead(None, None)


class Predictors(NamedTuple):
    """Each kind of predictor, by its name."""

    model: dict[str, NDArray]
    nearby: dict[str, NDArray]  # the model's values at the hours when an extreme occurs
    yearly: dict[str, NDArray]  # harmonics of the day of the year
    daily: dict[str, NDArray]  # harmonics of the hour
    early: dict[str, NDArray]  # the observation soon after the cycle

    def joined(self) -> dict[str, NDArray]:
        return {name: values for kind in self for name, values in kind.items()}


def model_columns(table: pd.DataFrame) -> list[str]:
    return [name for name in table if name.startswith(MODEL_PREFIX)]


def station_key(name: str) -> str:
    """What all spellings of one station's name have in common."""
    return unicodedata.normalize("NFKC", name).casefold()


def by_station(table: pd.DataFrame) -> Iterator[tuple[NDArray, "Cases"]]:
    """Each station's row numbers and cases, without the rows that have no time."""
    dated = table["time"].notna().to_numpy()
    for station, rows in table.groupby("station", observed=True).indices.items():
        if len(rows := rows[dated[rows]]):
            yield rows, Cases(str(station), table.iloc[rows])


class Cases:
    """Whatever is missing is NaN, and so is a column that the table lacks."""

    def __init__(self, station: str, table: pd.DataFrame) -> None:
        self.station = station
        self.times = as_times(table["time"])
        self.day_of_year = table["time"].dt.day_of_year.to_numpy(int)
        self.cycles = (
            as_times(table["cycle"]) if "cycle" in table else np.full_like(self.times, "NaT")
        )
        self.names = model_columns(table)
        self.model = table[self.names].to_numpy(float)
        self._table = table
        self.lon = float(np.fmax.reduce(self._column("lon")))  # of any row that has one

    def __len__(self) -> int:
        return len(self.times)

    def leads(self) -> dict[Lead, NDArray]:
        """The rows of each cycle hour and projection."""
        dated = np.flatnonzero(~np.isnat(self.cycles))
        projections = np.rint((self.times[dated] - self.cycles[dated]) / HOUR).astype(int)
        keys = projections * 24 + hour_of_day(self.cycles[dated])
        leads = {Lead(key % 24, key // 24): dated[keys == key] for key in np.unique(keys).tolist()}
        pooled = np.flatnonzero(np.isnat(self.cycles))
        return leads | ({POOLED: pooled} if len(pooled) else {})

    def in_months(self, months: Iterable[int], overlap_days: int = 0) -> NDArray:
        """Which rows are valid in these months, or within some days of them."""
        shifted = self.times + np.array([[-1], [0], [1]]) * overlap_days * 24 * HOUR
        month = shifted.astype("datetime64[M]").astype(np.int64) % 12 + 1
        return np.logical_or.reduce(np.isin(month, list(months)))

    def observed(self, predictand: Predictand) -> NDArray:
        """What the equations forecast, as it was observed: [row, what is screened]."""
        values = {name: self._column(name) for name in predictand.observed}
        if predictand.extreme:
            ((name, given),) = values.items()
            derived = extremes(
                self.times, self._column(TEMP), self.times, predictand.extreme, self.lon
            )
            values[name] = derived if np.isnan(given).all() else given
        return np.column_stack([_with_components(values)[name] for name in predictand.screened])

    def predictors(self, predictand: Predictand, harmonics: int, early_hour: int) -> Predictors:
        """All that an equation of this predictand may draw on."""
        return Predictors(
            dict(zip(self.names, self.model.T, strict=True)),
            self._nearby_model(predictand.extreme) if predictand.extreme else {},
            _waves("day", self.day_of_year / 365.25, harmonics),
            _waves("hour", hour_of_day(self.times) / 24, harmonics),
            self._early_observation(predictand, early_hour),
        )

    def _early_observation(self, predictand: Predictand, hour: int) -> dict[str, NDArray]:
        """The observation `hour` hours after the cycle: from its own columns, or else its row."""
        alone = [[name] for name in predictand.persistence]
        values: dict[str, NDArray] = {}
        for names in [[SPEED, DIRECTION]] if SPEED in predictand.persistence else alone:
            reports = np.column_stack([self._column(name) for name in names])
            given = np.column_stack([self._column(EARLY_COLUMNS[name]) for name in names])
            found = nearest(self.times, reports, self.cycles + hour * HOUR)
            values |= zip(names, np.where(np.isnan(given[:, :1]), found, given).T, strict=True)
        return {f"obs_{name}": _with_components(values)[name] for name in predictand.persistence}

    def _nearby_model(self, extreme: Extreme) -> dict[str, NDArray]:
        nearby: dict[str, NDArray] = {}
        cycles = self.cycles.astype(np.int64).tolist()
        for hours in _hours_near(extreme, self.lon):
            served = zip(cycles, (self.times - hours * HOUR).tolist(), strict=True)
            row_for = {key: row for row, key in enumerate(served)}
            keys = zip(cycles, self.times.tolist(), strict=True)
            rows = np.array([row_for.get(key, -1) for key in keys])
            values = np.where(rows[:, None] >= 0, self.model[rows], np.nan)
            when = f"{abs(hours)}h_{'before' if hours < 0 else 'after'}"
            nearby |= zip((f"{name}_{when}" for name in self.names), values.T, strict=True)
        return nearby

    def _column(self, name: str) -> NDArray:
        if name not in self._table:
            return np.full(len(self), np.nan)
        return self._table[name].to_numpy(float)


def _waves(name: str, share: NDArray, count: int) -> dict[str, NDArray]:
    return {
        # Rounded, so that a wave that is sampled only at its zeros is constant.
        f"{wave.__name__}_{name}_{number}": wave(2 * np.pi * number * share).round(12)
        for number in range(1, count + 1)
        for wave in (np.sin, np.cos)
    }


def _with_components(values: dict[str, NDArray]) -> dict[str, NDArray]:
    if SPEED in values and U not in values:
        values[U], values[V] = wind_components(values[SPEED], values[DIRECTION])
    return values


def _hours_near(extreme: Extreme, lon: float) -> list[int]:
    """Hours from an extreme's valid time to other forecasts of about when it occurs.

    The valid times suit the Americas. In Australia a maximum is listed under 10 in the morning.
    """
    occurs = hours_until_end(extreme, lon) - 3
    middle = -3 if -6 <= occurs <= 4 else 3 * round(occurs / 3)
    return [hours for hours in (middle + 3, middle, middle - 3) if hours]
