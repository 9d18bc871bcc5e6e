"""The rest of what each report tells: the weather beside its value, and its own last hours."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.reports import EARLIER_HOURS

_ALIKE_F = 3.0
_WEATHER = np.dtype(
    [
        (name, float)
        for name in (
            "reported",
            "wind",
            "gust",
            "depression",
            "heating",
            "ceiling",
            "visibility",
            "rain",
        )
    ]
)

_GROUND_LAG_HOURS = 2.0  # the air is warmest this long after the sun is highest
_OVERCAST_SHADE = 0.6
_USUAL_SKY_PCT = 40.0


class Numbers:
    """A table's optional columns as arrays. Each is fetched once, which pandas is slow to do."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table, self._names = table, set(table.columns.tolist())
        self._fetched: dict[str, NDArray] = {}

    def __call__(self, column: str, default: float = np.nan) -> NDArray:
        """The column, with the default wherever it has no value."""
        if column not in self._names:
            return np.full(len(self.table), default)
        if column not in self._fetched:
            self._fetched[column] = self.table[column].to_numpy(dtype=float, na_value=np.nan)
        values = self._fetched[column]
        return values if np.isnan(default) else np.where(np.isnan(values), default, values)


def weather_of(number: Numbers, element: Element) -> NDArray:
    """A record for each report, with NaN for what it does not tell.

    `reported` is the element's own value, `wind` and `gust` are in knots, and the dew point's
    `depression` is in degrees Fahrenheit. `heating` is the day's rise and fall of sunshine.
    The `ceiling` is in feet, and the last hour's `rain` in inches.
    """

    def column(name: str, default: float = np.nan) -> NDArray:
        return number(ELEMENTS[name].column, default)

    weather = np.empty(len(number.table), _WEATHER)
    weather["reported"] = number(element.column)
    weather["wind"], weather["gust"] = column("wind_speed"), column("wind_gust")
    weather["ceiling"], weather["rain"] = column("ceiling"), column("precip01")
    weather["visibility"] = column("visibility")
    weather["depression"] = _depression(number)
    clearness = 1 - _OVERCAST_SHADE * column("sky_cover", _USUAL_SKY_PCT).clip(0, 100) / 100
    weather["heating"] = clearness * _sunshine_at(number, element)
    return weather


def changes_of(number: Numbers, element: Element) -> NDArray:
    """[report, hour]: how much the station's value has risen in the last 1, 2 and 3 hours."""
    earlier = [number(f"{element.column}_{hours}h") for hours in EARLIER_HOURS]
    return number(element.column)[:, None] - np.column_stack(earlier)


def is_doubted(points: pd.DataFrame, element: Element) -> NDArray[np.bool_]:
    """Whether another centre questions each report's value of the element."""
    if "doubted" not in points:
        return np.zeros(len(points), bool)
    code, texts = pd.factorize(points["doubted"])
    return np.array([*(element.name in str(text).split() for text in texts), False])[code]


def _depression(number: Numbers) -> NDArray:
    """The largest of this hour and of the last hours that were about as cold or as warm."""
    temp, dewpoint = ELEMENTS["temp"].column, ELEMENTS["dewpoint"].column
    now = number(temp)
    largest = now - number(dewpoint)
    for hours in EARLIER_HOURS:
        then = number(f"{temp}_{hours}h")
        depression = then - number(f"{dewpoint}_{hours}h")
        largest = np.where(
            (np.abs(then - now) <= _ALIKE_F) & (depression > largest), depression, largest
        )
    return largest


def _sunshine_at(number: Numbers, element: Element) -> NDArray | float:
    time = number.table["time"].max() if "time" in number.table else None
    if not isinstance(time, pd.Timestamp):
        return 0.0
    solar_hour: NDArray | float = time.hour + time.minute / 60 + number("lon") / 15
    if element.daily:  # whatever its valid time, a maximum is the afternoon's
        is_maximum = element.grib is not None and element.grib.statistic == "max"
        solar_hour = 14.0 if is_maximum else 5.0
    return sunshine_anomaly(number("lat"), time.day_of_year, solar_hour - _GROUND_LAG_HOURS)


def sunshine_anomaly(lat: NDArray, day_of_year: int, solar_hour: NDArray | float) -> NDArray:
    """The sunshine on level ground less its mean over the day, where an overhead sun gives 1."""
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (day_of_year + 10) / 365.25)
    latitude = np.radians(lat.clip(-89.9, 89.9))
    steady, swing = np.sin(latitude) * np.sin(declination), np.cos(latitude) * np.cos(declination)
    sunset = np.arccos((-steady / swing).clip(-1, 1))
    mean = (steady * sunset + swing * np.sin(sunset)) / np.pi
    return np.maximum(steady + swing * np.cos((solar_hour - 12) * np.pi / 12), 0) - mean
