"""Units as people spell them."""

import re
import unicodedata
from functools import lru_cache

from bcdg_core.units import UNITS

UNIT_SPELLINGS = {word: name for name, unit in UNITS.items() for word in unit.spellings.split()}


@lru_cache(maxsize=4096)
def squeezed(name: str) -> str:
    """A name without what people vary: letter case, spaces and punctuation."""
    name = unicodedata.normalize("NFKC", name.replace("º", "°")).casefold()
    return re.sub(r"[\W_]+", "", name.replace("%", "pct").replace("°", "deg"))


def unit_named(text: str) -> str | None:
    """The CF spelling of a unit, or None if the text is not one."""
    spelt_out = squeezed(text.replace("/", "per"))
    return UNIT_SPELLINGS.get(squeezed(text)) or UNIT_SPELLINGS.get(spelt_out)
