"""The weather elements. A new element is a new row of `ELEMENTS`."""

from dataclasses import dataclass
from typing import Literal

from bcdg_core.errors import InputError

# A ceiling at or above this height is unlimited. It is the top edge of MDL's highest category.
UNLIMITED_CEILING_FT = 45_000.0

_COLUMN_SUFFIXES = {
    "degF": "f",
    "knot": "kt",
    "degree": "deg",
    "percent": "pct",
    "inch": "in",
    "ft": "ft",
    "mile": "mi",
}


@dataclass(frozen=True)
class Grib:
    """How an element is named and packed in GRIB2."""

    file: str  # <file> in ds.<file>.bin
    parameter: tuple[int, int, int]  # discipline, category, number
    unit: str
    decimals: int
    height_m: int | None = None  # above ground; None is the surface
    statistic: Literal["sum", "max", "min"] | None = None  # over the element's period
    above: float | None = None  # a probability of exceeding this amount, in the parameter's unit
    category: int | None = None  # a probability of this entry in the parameter's code table
    round_up: bool = False  # so that 500 ft or 3 miles do not drop a category in whole metres


@dataclass(frozen=True)
class Element:
    name: str
    title: str
    unit: str  # CF spelling; tables and fields hold the element in this unit
    limits: tuple[float, float]  # what is physically possible
    analysis: str | None  # its section in the presets; None if it is derived from other elements
    palette: str  # its colour scale on maps
    grib: Grib | None  # None if it is only a step towards other elements
    period_hours: int = 0  # the period that ends at the valid time

    @property
    def column(self) -> str:
        """Its column in the reports table."""
        return f"{self.name}_{_COLUMN_SUFFIXES[self.unit]}"


_TEMPERATURE = (-130.0, 140.0)
_PERCENT = (0.0, 100.0)

# fmt: off
_ROWS = (
    Element("temp", "Temperature", "degF", _TEMPERATURE, "temperature", "temperature",
            Grib("temp", (0, 0, 0), "K", 1, height_m=2)),
    Element("dewpoint", "Dew point", "degF", (-130.0, 100.0), "dewpoint", "dewpoint",
            Grib("td", (0, 0, 6), "K", 1, height_m=2)),
    Element("relative_humidity", "Relative humidity", "percent", _PERCENT, None, "humidity",
            Grib("rhm", (0, 1, 1), "percent", 0, height_m=2)),
    Element("max_temp", "Daytime maximum temperature", "degF", _TEMPERATURE, "maximum",
            "temperature", Grib("maxt", (0, 0, 4), "K", 1, height_m=2, statistic="max"), 12),
    Element("min_temp", "Night-time minimum temperature", "degF", _TEMPERATURE, "minimum",
            "temperature", Grib("mint", (0, 0, 5), "K", 1, height_m=2, statistic="min"), 12),
    Element("wind_speed", "Wind speed", "knot", (0.0, 200.0), "wind_speed", "wind",
            Grib("wspd", (0, 2, 1), "m s-1", 1, height_m=10)),
    Element("wind_dir", "Wind direction", "degree", (0.0, 360.0), None, "direction",
            Grib("wdir", (0, 2, 0), "degree", 0, height_m=10)),
    Element("wind_gust", "Wind gust", "knot", (0.0, 230.0), "wind_speed", "wind",
            Grib("wgust", (0, 2, 22), "m s-1", 1, height_m=10)),
    Element("wind_u", "Eastward wind", "knot", (-200.0, 200.0), "wind_component", "signed", None),
    Element("wind_v", "Northward wind", "knot", (-200.0, 200.0), "wind_component", "signed", None),
    Element("sky_cover", "Sky cover", "percent", _PERCENT, "sky_cover", "cloud",
            Grib("sky", (0, 6, 1), "percent", 0)),
    Element("ceiling", "Ceiling", "ft", (0.0, UNLIMITED_CEILING_FT), "ceiling", "ceiling",
            Grib("cigh", (0, 6, 13), "m", 0, round_up=True)),
    Element("visibility", "Visibility", "mile", (0.0, 150.0), "visibility", "visibility",
            Grib("vis", (0, 19, 0), "m", 0, round_up=True)),
    Element("pop06", "6-hour probability of precipitation", "percent", _PERCENT, "probability",
            "probability",
            Grib("pop06", (0, 1, 8), "percent", 0, statistic="sum", above=0.254), 6),
    Element("pop12", "12-hour probability of precipitation", "percent", _PERCENT, "probability",
            "probability",
            Grib("pop12", (0, 1, 8), "percent", 0, statistic="sum", above=0.254), 12),
    Element("qpf06", "6-hour precipitation amount", "inch", (0.0, 40.0), "amount", "rain",
            Grib("qpf06", (0, 1, 8), "mm", 2, statistic="sum"), 6),
    Element("qpf12", "12-hour precipitation amount", "inch", (0.0, 60.0), "amount", "rain",
            Grib("qpf12", (0, 1, 8), "mm", 2, statistic="sum"), 12),
    Element("snow24", "24-hour snow amount", "inch", (0.0, 120.0), "snow", "snow",
            Grib("snw24", (0, 1, 29), "m", 3, statistic="sum"), 24),
    Element("thunder03", "3-hour probability of thunderstorms", "percent", _PERCENT, "probability",
            "thunder", Grib("pts03", (0, 19, 2), "percent", 0, statistic="sum"), 3),
    Element("thunder06", "6-hour probability of thunderstorms", "percent", _PERCENT, "probability",
            "thunder", Grib("pts06", (0, 19, 2), "percent", 0, statistic="sum"), 6),
    Element("thunder12", "12-hour probability of thunderstorms", "percent", _PERCENT, "probability",
            "thunder", Grib("pts12", (0, 19, 2), "percent", 0, statistic="sum"), 12),
    Element("prob_snow", "Conditional probability of snow", "percent", _PERCENT,
            "snow_probability", "probability", Grib("cpos", (0, 1, 19), "percent", 0, category=5)),
    Element("prob_freezing", "Conditional probability of freezing precipitation", "percent",
            _PERCENT, "probability", "probability",
            Grib("cpoz", (0, 1, 19), "percent", 0, category=3)),
)
# fmt: on

ELEMENTS = {row.name: row for row in _ROWS}


def element_named(name: str) -> Element:
    try:
        return ELEMENTS[name.strip().lower()]
    except KeyError:
        raise InputError(f"unknown element {name!r}; choose from {', '.join(ELEMENTS)}") from None
