"""Units as people spell them."""

import re
import unicodedata
from functools import lru_cache

_SPELLINGS = {
    "degF": "f degf degreesf degreef fahrenheit degreesfahrenheit",
    "degC": "c degc degreesc degreec celsius degreescelsius degreecelsius",
    "K": "k degk kelvin",
    "knot": "kt kts kn knot knots",
    "m s-1": "ms mps ms1 msec meterspersecond metrespersecond",
    "km h-1": "kmh kph kmph kmh1 kmhr",
    "mile h-1": "mph mileh1 mileshour milesperhour",
    "degree": "deg degs degree degrees degt degreestrue degreesnorth degreeseast",
    "percent": "pct percent",
    "1": "fraction",
    "m": "m meter meters metre metres masl",
    "mm": "mm millimeters millimetres",
    "cm": "cm",
    "km": "km kilometers kilometres",
    "inch": "in inch inches",
    "ft": "ft feet foot ftagl",
    "mile": "mi mile miles sm statutemi statutemiles usstatutemile",
    "nautical_mile": "nmi nauticalmile nauticalmiles",
}
UNIT_SPELLINGS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}


@lru_cache(maxsize=4096)
def squeezed(name: str) -> str:
    """A name without what people vary: letter case, spaces and punctuation."""
    name = unicodedata.normalize("NFKC", name.replace("º", "°")).casefold()
    return re.sub(r"[\W_]+", "", name.replace("%", "pct").replace("°", "deg"))


def unit_named(text: str) -> str | None:
    """The CF spelling of a unit, or None if the text is not one."""
    return UNIT_SPELLINGS.get(squeezed(text))
