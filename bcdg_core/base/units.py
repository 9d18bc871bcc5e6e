"""Units by their CF spelling. A new unit is a new row. Only readers and writers convert."""

from typing import Any, Literal, NamedTuple, get_args

from bcdg_core.base.errors import InputError


class Unit(NamedTuple):
    quantity: str  # units of one quantity convert to each other
    scale: float  # the SI value is scale * value + offset
    label: str  # on maps
    spellings: str  # as people write it, in small letters and without punctuation
    offset: float = 0.0

    @property
    def suffix(self) -> str:
        """The first spelling, which ends the name of a column in this unit."""
        return self.spellings.split()[0]


# fmt: off
UNITS = {
    "K": Unit("temperature", 1.0, "K", "k degk kelvin"),
    "degC": Unit("temperature", 1.0, "°C",
                 "c oc degc degreesc degreec celsius degreescelsius degreecelsius", offset=273.15),
    "degF": Unit("temperature", 5 / 9, "°F", "f degf degreesf degreef fahrenheit degreesfahrenheit",
                 offset=273.15 - 32 * 5 / 9),
    "m s-1": Unit("speed", 1.0, "m/s", "ms mps ms1 msec meterspersecond metrespersecond"),
    "knot": Unit("speed", 1852 / 3600, "kt", "kt kts kn knot knots"),
    "km h-1": Unit("speed", 1 / 3.6, "km/h", "kmh kph kmph kmh1 kmhr kilometersperhour"),
    "mile h-1": Unit("speed", 0.44704, "mph", "mph mileh1 mileshour milesperhour"),
    "m": Unit("length", 1.0, "m", "m meter meters metre metres masl mamsl mmsl müm msnm"),
    "mm": Unit("length", 0.001, "mm", "mm millimeters millimetres"),
    "cm": Unit("length", 0.01, "cm", "cm"),
    "km": Unit("length", 1000.0, "km", "km kilometers kilometres"),
    "inch": Unit("length", 0.0254, "in", "in inch inches"),
    "ft": Unit("length", 0.3048, "ft", "ft feet foot ftagl ftasl ftmsl"),
    "mile": Unit("length", 1609.344, "mi", "mi mile miles sm statutemi statutemiles usstatutemile"),
    "nautical_mile": Unit("length", 1852.0, "nmi", "nmi nauticalmile nauticalmiles"),
    "Pa": Unit("pressure", 1.0, "Pa", "pa pascal pascals"),
    "hPa": Unit("pressure", 100.0, "hPa", "hpa mb mbar millibar millibars hectopascals"),
    "kPa": Unit("pressure", 1000.0, "kPa", "kpa kilopascal kilopascals"),
    "inch_Hg": Unit("pressure", 3386.389, "inHg", "inhg inchhg incheshg inchesofmercury"),
    "percent": Unit("share", 0.01, "%", "pct percent"),
    "1": Unit("share", 1.0, "", "fraction"),
    "degree": Unit("angle", 1.0, "°", "deg degs degree degrees degt degreestrue dd decimaldegrees"),
    "10 degree": Unit("angle", 10.0, "10°", "10sdeg 10sofdegrees tensofdegrees"),
    "radian": Unit("angle", 57.29577951308232, "rad", "rad radian radians"),
}
# fmt: on

UNIT_SPELLINGS = {word: name for name, unit in UNITS.items() for word in unit.spellings.split()}
GRAVITY = 9.80665  # m/s²: a geopotential divided by it is a height

# "us" are the elements' own units, which US forecasts and aviation use.
UnitSystem = Literal["us", "metric"]
_METRIC = {
    "degF": "degC",
    "knot": "m s-1",
    "mile h-1": "m s-1",
    "inch": "mm",
    "ft": "m",
    "mile": "km",
    "nautical_mile": "km",
    "inch_Hg": "hPa",
}


def unit_in(system: UnitSystem, unit: str) -> str:
    """The unit in which a system shows the values of an element that has this one."""
    if system not in get_args(UnitSystem):
        raise InputError(f"units must be 'us' or 'metric', not {system!r}")
    return _METRIC.get(unit, unit) if system == "metric" else unit


def convertible(source: str, target: str) -> bool:
    return source in UNITS and target in UNITS and UNITS[source].quantity == UNITS[target].quantity


def convert(values: Any, source: str, target: str, *, difference: bool = False) -> Any:
    """Numbers, arrays or columns in another unit. A `difference` is scaled but not shifted."""
    if source == target:
        return values
    if not convertible(source, target):
        raise InputError(f"cannot convert {source} to {target}")
    old, new = UNITS[source], UNITS[target]
    shift = 0.0 if difference else (old.offset - new.offset) / new.scale
    return values * (old.scale / new.scale) + shift


def unit_label(unit: str) -> str:
    """Another producer's file may name a unit that is not in the table."""
    return UNITS[unit].label if unit in UNITS else unit
