"""The weather elements. A new element is a new row of `ELEMENTS`.

A user's own variable is the same row, made from the settings: see `Settings.element`.
"""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

from bcdg_core.base.errors import InputError
from bcdg_core.base.units import UNITS

# A ceiling at or above this height is unlimited. It is the top edge of MDL's highest category.
UNLIMITED_CEILING_FT = 45_000.0

# GRIB2's levels: the type in code table 4.5, and the value.
SURFACE, _SEA_LEVEL, _AT_2_M, _AT_10_M = (1, 0), (101, 0), (103, 2), (103, 10)

PERIOD = "period_hours"  # the attribute that tells a whole day's extreme from the daytime's
DEFINITION = "bcdg_element"  # the attribute in which a field of a user's own element describes it


@dataclass(frozen=True)
class Grib:
    """How an element is named and packed in GRIB2."""

    file: str  # <file> in ds.<file>.bin
    parameter: tuple[int, int, int]  # discipline, category, number
    unit: str
    decimals: int  # kept in that unit
    level: tuple[int, int] = SURFACE
    statistic: Literal["sum", "mean", "max", "min"] | None = None  # over the element's period
    above: float | None = None  # a probability of exceeding this amount, in the parameter's unit
    below: float | None = None  # a probability of staying under it
    category: int | None = None  # a probability of this entry in the parameter's code table
    round_up: bool = False  # so that 500 ft or 3 miles do not drop a category in whole metres


@dataclass(frozen=True)
class Element:
    name: str
    title: str
    unit: str  # of its tables and fields; a key of `UNITS`, unless the element is a user's own
    limits: tuple[float, float]  # what is physically possible
    _: KW_ONLY
    analysis: str | None  # its section in the presets; None if it is derived from other elements
    palette: str = "plain"  # its colour scale on maps; a plain one is stretched over the values
    products: tuple[str, ...] = ()  # that publish it
    grib: Grib | None = None
    period_hours: int = 0  # the period that ends at the valid time
    cf_name: str | None = None  # its standard name in netCDF
    gross_error: float | None = None  # a change this unlike the neighbours' adjusts no station
    made_from: tuple[str, ...] = ()  # a derived element's sources, in its formula's order
    follows: str | None = None  # a report that this other element rejects is left out too
    implied: bool = False  # a report may imply it without stating it
    daily: bool = False  # stations read it once a day, at any hour
    patchy: bool = False  # like fog: what one station has says little of its neighbours
    categories: tuple[float, ...] = ()  # the edges of MDL's categories, if it comes in such
    error_grid: bool = False  # the hourly product publishes its expected error
    in_models: str | None = None  # the quantity that a model's background gives for it
    orographic: bool = False  # precipitation, which mountains multiply
    direction: bool = False  # in degrees, so its means and differences go round the circle
    codes: bool = False  # its values name classes, and have no mean
    classes: tuple[str, ...] = ()  # the names of those codes, from 0 up
    chance_of: tuple[str, float] | None = None  # it is the chance of that element below this
    unlimited: float | None = None  # the value that stands for "none as high as this"
    barometric: bool = False  # read from a barometer, so a cyclone may make it very low
    hydrostatic: bool = False  # it falls with height as the standard atmosphere's pressure does
    warms_in_sun: bool = False  # a badly shielded sensor reads high by day
    published_as: str | None = None  # the derived element in whose files it appears
    is_error: bool = False  # an expected error, and so a difference
    follows_terrain: bool = True  # as far as its preset says
    definition: str | None = None  # a user's own element's settings as JSON, which its files carry

    @property
    def own(self) -> bool:
        """Whether it is a user's own variable."""
        return self.definition is not None

    @property
    def probability(self) -> bool:
        """Whether it is a chance, in percent."""
        return self.palette in ("probability", "thunder")

    @property
    def column(self) -> str:
        """Its column in the reports table."""
        return self.name if self.own else f"{self.name}_{UNITS[self.unit].suffix}"

    @property
    def attrs(self) -> dict[str, str]:
        """What labels its fields."""
        labels = {"long_name": self.title, "units": self.unit, "grid_mapping": "crs"}
        labels |= {PERIOD: str(self.period_hours)} if self.daily else {}
        return labels | ({DEFINITION: self.definition} if self.definition else {})

    @property
    def sources(self) -> tuple[str, ...]:
        """The analysed elements without which it cannot be made."""
        return self.made_from or (self.name,)

    def is_possible(self, values: Any) -> Any:
        """The rule for reported values: one beyond the limits is left out. NaN is not possible."""
        return (values >= self.limits[0]) & (values <= self.limits[1])

    def clip(self, values: Any) -> Any:
        """The rule for computed values: one beyond the limits becomes the limit."""
        return values.clip(*self.limits)

    @property
    def error(self) -> "Element":
        """What its grid of expected errors holds."""
        title = f"Expected error of {self.title.lower()}"
        name = f"{self.name}_error"
        return replace(self, name=name, title=title, palette="error", cf_name=None, is_error=True)


_TEMPERATURE, _PERCENT = (-130.0, 140.0), (0.0, 100.0)
_ALL, _EXTREMES = ("hourly", "mos", "lamp"), ("mos", "daily")
_HOURLY, _MOS, _LAMP = ("hourly",), ("mos",), ("lamp",)
# A reported 3,000 ft or 5 miles belongs to the category below it, so some edges lie between the
# values that can be reported.
_CEILINGS = (0.0, 150.0, 450.0, 950.0, 1950.0, 3050.0, 6550.0, 12050.0, UNLIMITED_CEILING_FT)
_VISIBILITIES = (0.0, 0.45, 0.95, 1.95, 2.95, 5.5, 6.5, 20.0)

# fmt: off
_ROWS = (
    Element("temp", "Temperature", "degF", _TEMPERATURE, cf_name="air_temperature",
            analysis="temperature", gross_error=15, palette="temperature", products=_ALL,
            error_grid=True, in_models="temp", warms_in_sun=True,
            grib=Grib("temp", (0, 0, 0), "K", 1, _AT_2_M)),
    Element("dewpoint", "Dew point", "degF", (-130.0, 100.0), cf_name="dew_point_temperature",
            analysis="dewpoint", gross_error=18, palette="dewpoint", products=_ALL,
            error_grid=True, in_models="dewpoint",
            grib=Grib("td", (0, 0, 6), "K", 1, _AT_2_M)),
    Element("relative_humidity", "Relative humidity", "percent", _PERCENT,
            cf_name="relative_humidity", analysis=None, palette="humidity", products=_ALL,
            made_from=("temp", "dewpoint"), grib=Grib("rhm", (0, 1, 1), "percent", 0, _AT_2_M)),
    Element("max_temp", "Maximum temperature", "degF", _TEMPERATURE, period_hours=12,
            cf_name="air_temperature", analysis="maximum", palette="temperature",
            products=_EXTREMES, daily=True, in_models="temp",
            grib=Grib("maxt", (0, 0, 4), "K", 1, _AT_2_M, statistic="max")),
    Element("min_temp", "Minimum temperature", "degF", _TEMPERATURE, period_hours=12,
            cf_name="air_temperature", analysis="minimum", palette="temperature",
            products=_EXTREMES, daily=True, in_models="temp",
            grib=Grib("mint", (0, 0, 5), "K", 1, _AT_2_M, statistic="min")),
    Element("wind_speed", "Wind speed", "knot", (0.0, 200.0), cf_name="wind_speed",
            analysis="wind_speed", gross_error=20, palette="wind", products=_ALL,
            implied=True, error_grid=True, in_models="speed",
            grib=Grib("wspd", (0, 2, 1), "m s-1", 1, _AT_10_M)),
    Element("wind_dir", "Wind direction", "degree", (0.0, 360.0), cf_name="wind_from_direction",
            analysis=None, palette="direction", products=_ALL,
            made_from=("wind_u", "wind_v", "wind_speed"), direction=True,
            grib=Grib("wdir", (0, 2, 0), "degree", 0, _AT_10_M)),
    Element("wind_gust", "Wind gust", "knot", (0.0, 230.0), cf_name="wind_speed_of_gust",
            analysis="wind_speed", gross_error=25, palette="wind", products=_ALL,
            follows="wind_speed", implied=True,
            in_models="gust",
            grib=Grib("wgust", (0, 2, 22), "m s-1", 1, _AT_10_M)),
    Element("wind_u", "Eastward wind", "knot", (-200.0, 200.0), cf_name="eastward_wind",
            analysis="wind_component", gross_error=25, palette="signed",
            follows="wind_speed", implied=True, in_models="u", published_as="wind_dir"),
    Element("wind_v", "Northward wind", "knot", (-200.0, 200.0), cf_name="northward_wind",
            analysis="wind_component", gross_error=25, palette="signed",
            follows="wind_speed", implied=True, in_models="v", published_as="wind_dir"),
    Element("sky_cover", "Sky cover", "percent", _PERCENT, cf_name="cloud_area_fraction",
            analysis="sky_cover", palette="cloud", products=_ALL,
            patchy=True, in_models="cloud",
            grib=Grib("sky", (0, 6, 1), "percent", 0)),
    Element("ceiling", "Ceiling", "ft", (0.0, UNLIMITED_CEILING_FT),
            analysis="ceiling", palette="ceiling", products=_ALL,
            patchy=True, implied=True, categories=_CEILINGS,
            in_models="ceiling", unlimited=UNLIMITED_CEILING_FT,
            grib=Grib("cigh", (0, 6, 13), "m", 0, round_up=True)),
    Element("visibility", "Visibility", "mile", (0.0, 150.0), cf_name="visibility_in_air",
            analysis="visibility", palette="visibility", products=_ALL,
            patchy=True, categories=_VISIBILITIES,
            in_models="visibility",
            grib=Grib("vis", (0, 19, 0), "m", 0, round_up=True)),
    *(Element(f"prob_ceiling_{feet}", f"Chance of a ceiling below {feet:,} ft", "percent", _PERCENT,
              analysis="chance", palette="probability", products=_HOURLY, patchy=True,
              implied=True, follows="ceiling", chance_of=("ceiling", feet),
              grib=Grib(f"pcigh{feet}", (0, 6, 13), "percent", 0, (215, 0), below=feet * 0.3048))
      for feet in (500, 1000, 3000)),
    *(Element(f"prob_visibility_{miles}", f"Chance of a visibility below {miles} mi", "percent",
              _PERCENT, analysis="chance", palette="probability", products=_HOURLY, patchy=True,
              implied=True, follows="visibility", chance_of=("visibility", miles),
              grib=Grib(f"pvis{miles}", (0, 19, 0), "percent", 0, below=miles * 1609.344))
      for miles in (1, 3, 5)),
    Element("sea_level_pressure", "Sea-level pressure", "hPa", (850.0, 1100.0),
            cf_name="air_pressure_at_mean_sea_level", analysis="sea_level_pressure", gross_error=6,
            palette="sea_level_pressure", products=_HOURLY, implied=True, barometric=True,
            grib=Grib("mslp", (0, 3, 1), "Pa", -1, _SEA_LEVEL)),
    Element("surface_pressure", "Surface pressure", "hPa", (300.0, 1150.0),
            cf_name="surface_air_pressure", analysis="surface_pressure", gross_error=6,
            palette="surface_pressure", products=_HOURLY, implied=True,
            barometric=True, hydrostatic=True,
            grib=Grib("pres", (0, 3, 0), "Pa", -1)),
    Element("precip01", "1-hour precipitation", "inch", (0.0, 16.0), period_hours=1,
            cf_name="lwe_thickness_of_precipitation_amount", analysis="gauge", palette="rain",
            products=_HOURLY, patchy=True, orographic=True,
            grib=Grib("qpe01", (0, 1, 8), "mm", 2, statistic="sum")),
    Element("precip24", "24-hour precipitation", "inch", (0.0, 75.0), period_hours=24,
            cf_name="lwe_thickness_of_precipitation_amount", analysis="gauge", palette="rain",
            products=("daily",), daily=True, orographic=True,
            grib=Grib("qpe24", (0, 1, 8), "mm", 2, statistic="sum")),
    Element("prob_precip", "Probability that precipitation is falling", "percent", _PERCENT,
            analysis="probability", palette="probability", products=_LAMP, orographic=True,
            grib=Grib("ppo", (0, 1, 7), "percent", 0, above=0.0)),
    Element("pop01", "1-hour probability of precipitation", "percent", _PERCENT, period_hours=1,
            analysis="probability", palette="probability", products=_LAMP, orographic=True,
            grib=Grib("pop01", (0, 1, 8), "percent", 0, statistic="sum", above=0.254)),
    Element("pop06", "6-hour probability of precipitation", "percent", _PERCENT, period_hours=6,
            analysis="probability", palette="probability", products=("mos", "lamp"),
            in_models="precipitation", orographic=True,
            grib=Grib("pop06", (0, 1, 8), "percent", 0, statistic="sum", above=0.254)),
    Element("pop12", "12-hour probability of precipitation", "percent", _PERCENT, period_hours=12,
            analysis="probability", palette="probability", products=_MOS,
            in_models="precipitation", orographic=True,
            grib=Grib("pop12", (0, 1, 8), "percent", 0, statistic="sum", above=0.254)),
    Element("qpf06", "6-hour precipitation amount", "inch", (0.0, 40.0), period_hours=6,
            cf_name="lwe_thickness_of_precipitation_amount", analysis="amount", palette="rain",
            products=_MOS, in_models="precipitation", orographic=True,
            grib=Grib("qpf06", (0, 1, 8), "mm", 2, statistic="sum")),
    Element("qpf12", "12-hour precipitation amount", "inch", (0.0, 60.0), period_hours=12,
            cf_name="lwe_thickness_of_precipitation_amount", analysis="amount", palette="rain",
            products=_MOS, in_models="precipitation", orographic=True,
            grib=Grib("qpf12", (0, 1, 8), "mm", 2, statistic="sum")),
    Element("snow24", "24-hour snow amount", "inch", (0.0, 120.0), period_hours=24,
            cf_name="thickness_of_snowfall_amount", analysis="snow", palette="snow", products=_MOS,
            daily=True, orographic=True,
            grib=Grib("snw24", (0, 1, 29), "m", 3, statistic="sum")),
    Element("convection01", "1-hour probability of convection", "percent", _PERCENT,
            period_hours=1, analysis="probability", palette="thunder", products=_LAMP,
            # The WMO has no code for it. MDL's event is a radar echo of 40 dBZ, or lightning.
            grib=Grib("pcv01", (0, 16, 5), "percent", 0, statistic="max", above=40.0)),
    Element("lightning01", "1-hour probability of lightning", "percent", _PERCENT,
            period_hours=1, analysis="probability", palette="thunder", products=_LAMP,
            grib=Grib("plt01", (0, 19, 2), "percent", 0, statistic="sum")),
    Element("thunder03", "3-hour probability of thunderstorms", "percent", _PERCENT,
            period_hours=3, analysis="probability", palette="thunder", products=_MOS,
            grib=Grib("pts03", (0, 19, 2), "percent", 0, statistic="sum")),
    Element("thunder06", "6-hour probability of thunderstorms", "percent", _PERCENT,
            period_hours=6, analysis="probability", palette="thunder", products=_MOS,
            grib=Grib("pts06", (0, 19, 2), "percent", 0, statistic="sum")),
    Element("thunder12", "12-hour probability of thunderstorms", "percent", _PERCENT,
            period_hours=12, analysis="probability", palette="thunder", products=_MOS,
            grib=Grib("pts12", (0, 19, 2), "percent", 0, statistic="sum")),
    Element("prob_snow", "Conditional probability of snow", "percent", _PERCENT,
            analysis="snow_probability", palette="probability", products=_MOS,
            grib=Grib("cpos", (0, 1, 19), "percent", 0, category=5)),
    Element("prob_freezing", "Conditional probability of freezing precipitation", "percent",
            _PERCENT, analysis="probability", palette="probability", products=_MOS,
            grib=Grib("cpoz", (0, 1, 19), "percent", 0, category=3)),
    # Extended MOS has these for 12 hours at a time, in place of the values of a moment.
    Element("max_wind12", "12-hour maximum wind speed", "knot", (0.0, 200.0), period_hours=12,
            cf_name="wind_speed", analysis="wind_speed", palette="wind", products=_MOS,
            grib=Grib("wspd12", (0, 2, 1), "m s-1", 1, _AT_10_M, statistic="max")),
    Element("mean_sky12", "12-hour mean sky cover", "percent", _PERCENT, period_hours=12,
            cf_name="cloud_area_fraction", analysis="sky_cover", palette="cloud", products=_MOS,
            grib=Grib("sky12", (0, 6, 1), "percent", 0, statistic="mean")),
    Element("prob_snow12", "12-hour conditional probability of snow", "percent", _PERCENT,
            period_hours=12, analysis="snow_probability", palette="probability", products=_MOS,
            grib=Grib("cpos12", (0, 1, 19), "percent", 0, statistic="sum", category=5)),
    Element("prob_freezing12", "12-hour conditional probability of freezing precipitation",
            "percent", _PERCENT, period_hours=12, analysis="probability", palette="probability",
            products=_MOS,
            grib=Grib("cpoz12", (0, 1, 19), "percent", 0, statistic="sum", category=3)),
    Element("prob_rain_snow12", "12-hour conditional probability of rain mixed with snow",
            "percent", _PERCENT, period_hours=12, analysis="probability", palette="probability",
            products=_MOS,
            grib=Grib("cprs12", (0, 1, 19), "percent", 0, statistic="sum", category=7)),
)
# fmt: on

ELEMENTS = {row.name: row for row in _ROWS}
# All that a field can hold, by the field's name.
FIELDS = ELEMENTS | {row.error.name: row.error for row in _ROWS}


def element_named(name: str, own: Iterable[Element] = ()) -> Element:
    """A built-in element, or one of a user's `own`, by its name in any letter case."""
    known = ELEMENTS | {element.name.lower(): element for element in own}
    try:
        return known[name.strip().lower()]
    except KeyError:
        raise InputError(f"unknown element {name!r}; choose from {', '.join(known)}") from None


def elements_of(product: str) -> tuple[str, ...]:
    return tuple(name for name, element in ELEMENTS.items() if product in element.products)
