"""What a forecast run leaves for later ones: its model at the stations, and the last day's reports.

The file is a NumPy archive with `format_version`, `model`, `cycle` and a `place.COLUMN` for each of
`PLACES`. For each element it has `forecast.NAME` and `observed.NAME` as [station, time], with their
times in `forecast_times.NAME` and `observed_times.NAME`. Times are seconds since 1970.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Self
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.errors import InputError
from bcdg_core.base.times import HOUR

FORMAT_VERSION = 1
PLACES = ["lat", "lon", "elevation_m", "network", "provider", "surface"]
_TEXTS = PLACES[3:]
_SAME_PLACE_DEGREES = 0.02  # feeds round positions differently, but a ship moves on

Series = dict[str, pd.DataFrame]  # by element: a row for each station, a column for each time


@dataclass(frozen=True)
class Memory:
    model: str
    cycle: datetime
    places: pd.DataFrame  # by station
    forecast: Series
    observed: Series

    def save(self, path: Path) -> None:
        places = self.places.reindex(columns=PLACES)
        arrays: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "model": self.model,
            "cycle": self.cycle.timestamp(),
            "place.station": places.index.to_numpy(str),
        }
        for name, column in places.items():
            dtype, missing = (str, "") if name in _TEXTS else (float, np.nan)
            arrays[f"place.{name}"] = column.to_numpy(object, na_value=missing).astype(dtype)
        for kind, series in ("forecast", self.forecast), ("observed", self.observed):
            for name, table in series.items():
                arrays[f"{kind}.{name}"] = table.reindex(places.index).to_numpy(np.float32)
                arrays[f"{kind}_times.{name}"] = [time.timestamp() for time in table.columns]
        np.savez_compressed(path, **arrays)

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            with np.load(path) as file:
                if file["format_version"] != FORMAT_VERSION:
                    raise InputError(f"{path}: written by a later version of bcdg")
                arrays = dict(file)
        except (OSError, ValueError, KeyError, EOFError, BadZipFile) as error:
            raise InputError(f"{path}: cannot be read") from error
        stations = pd.Index(arrays["place.station"], object)
        places = pd.DataFrame({name: arrays[f"place.{name}"] for name in PLACES}, stations)

        def series(kind: str) -> Series:
            return {
                name: pd.DataFrame(values, stations, _times(arrays[f"{kind}_times.{name}"]))
                for name in ELEMENTS
                if (values := arrays.get(f"{kind}.{name}")) is not None
            }

        cycle = _times([arrays["cycle"].item()])[0].to_pydatetime()
        return cls(str(arrays["model"]), cycle, places, series("forecast"), series("observed"))

    def at(self, places: pd.DataFrame) -> Self:
        """For other stations. One that has moved since is a stranger."""
        here = self.places.reindex(places.index)[["lat", "lon"]]
        same = (here - places[["lat", "lon"]]).abs().max(axis=1) < _SAME_PLACE_DEGREES

        def moved(series: Series) -> Series:
            return {
                n: t.reindex(places.index[same]).reindex(places.index) for n, t in series.items()
            }

        return type(self)(
            self.model, self.cycle, places, moved(self.forecast), moved(self.observed)
        )


def newest(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Series of the same stations as one. Where several have a value, the last wins."""
    tables = list(tables)
    times = pd.DatetimeIndex(sorted({time for table in tables for time in table}), tz="UTC")
    values = np.full((len(tables[0]), len(times)), np.nan, np.float32)
    for table in tables:
        columns, given = times.get_indexer(table.columns), table.to_numpy(np.float32)
        values[:, columns] = np.where(np.isnan(given), values[:, columns], given)
    return pd.DataFrame(values, tables[0].index, times)


def as_table(series: Series, places: pd.DataFrame) -> pd.DataFrame:
    """In the form of the reports table."""
    columns = {ELEMENTS[name].column: table.T.stack() for name, table in series.items()}
    if not columns:
        return places[:0].assign(time=_times([]), station="")
    rows = pd.DataFrame(columns).dropna(how="all").rename_axis(["time", "station"])
    return rows.reset_index().join(places, on="station")


def raw_model(path: Path) -> pd.DataFrame:
    """The uncorrected forecasts that a run's memory holds."""
    memory = Memory.load(path)
    return as_table(memory.forecast, memory.places)


def hours(times: Sequence[datetime] | pd.Index) -> np.ndarray:
    """Since 1970."""
    return ((pd.DatetimeIndex(times) - _times([0])[0]) / HOUR).to_numpy()


def _times(seconds: Any) -> pd.DatetimeIndex:
    return pd.to_datetime(np.asarray(seconds, np.int64), unit="s", utc=True).as_unit("us")
