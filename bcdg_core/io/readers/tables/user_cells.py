"""The cells of one recognised column as values in the reports table's unit."""

import math
import re
import unicodedata
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from bcdg_core.base.elements import UNLIMITED_CEILING_FT
from bcdg_core.base.units import convert, convertible
from bcdg_core.io.csv_output import original_text
from bcdg_core.io.readers.quantities import scale_and_unit, unit_named
from bcdg_core.io.readers.tables.columns import FIELD_UNITS, SOUTH_OR_WEST
from bcdg_core.io.readers.tables.numbers import distinct_texts, parse_numbers

_COMPASS = ["n", "nne", "ne", "ene", "e", "ese", "se", "sse"]
_COMPASS += ["s", "ssw", "sw", "wsw", "w", "wnw", "nw", "nnw"]
_TRACE = {"t": 0.0, "trace": 0.0}
# Words that stand for a value, in the reports table's unit.
_WORDS = {
    "wind_dir": {point: 22.5 * index or 360.0 for index, point in enumerate(_COMPASS)}
    | {"vrb": np.nan, "var": np.nan, "variable": np.nan, "calm": 0.0},
    "wind_speed": {"calm": 0.0},
    "wind_gust": {"ng": np.nan},
    "ceiling": {"unlimited": UNLIMITED_CEILING_FT, "unl": UNLIMITED_CEILING_FT},
    "precip01": _TRACE,
    "precip24": _TRACE,
    "qpf06": _TRACE,
    "qpf12": _TRACE,
    "snow24": _TRACE,
}
_HEMISPHERES = {"lat": {"n": 1, "s": -1}, "lon": {"e": 1, "w": -1}}
# Codes for a missing value that lie within some element's limits.
_NEGATIVE_CODES, _METRES_PER_SECOND_CODES = [-99, -99.9, -99.99], [99, 99.9, 99.99]
# Degrees, perhaps with minutes and seconds, and a hemisphere before or after. Unicode's normal form
# makes an o of the ordinal sign that is often typed for degrees.
_ANGLE = re.compile(
    r"([nsew]?) ?(-?{0})(?:(?: ?[°o:] ?|[- ](?=\d))(?:({0}){1}(?:({0}){1})?)?)? ?([nsew]?)".format(
        r"\d+(?:\.\d+)?", r"(?!\d)[^\w.,]{0,3}"
    )
)


def parse_texts(cells: pd.Series, mend: Callable[[str], str] = str) -> pd.Series:
    """Text without its padding, or the apostrophe that keeps spreadsheets from running it."""
    codes, texts = distinct_texts(cells)
    plain = [mend(unicodedata.normalize("NFC", text)) for text in texts]
    plain = [original_text(text) if text[:1] == "'" else text for text in plain]
    return pd.Series(pd.array(plain, dtype="str")[codes], cells.index)


def parse_measures(
    cells: pd.Series, field: str, unit: str, mark: str | None
) -> tuple[pd.Series, pd.Series]:
    """The values, and which cells were not understood."""
    if unit == SOUTH_OR_WEST:
        values, garbled = parse_measures(cells, field, "degree", mark)
        return -values.abs(), garbled
    scale, unit = scale_and_unit(unit)
    meaning = partial(_meaning, field, unit)
    if field in _HEMISPHERES:
        # No coordinate reaches a thousand, so either mark is a decimal mark.
        if not pd.api.types.is_numeric_dtype(cells):
            cells = parse_texts(cells).str.replace(",", ".")
        values, garbled = parse_numbers(cells, meaning=meaning)
    else:
        values, garbled = parse_numbers(cells, mark=mark, meaning=meaning)
        codes = _NEGATIVE_CODES + _METRES_PER_SECOND_CODES * (unit == "m s-1")
        if scale == 1 and (coded := np.isin(values.to_numpy().round(2), codes)).any():
            values, garbled = values.mask(coded), garbled | coded
    measures = convert(values.to_numpy() * scale, unit, FIELD_UNITS[field])
    return pd.Series(measures, cells.index), garbled


def unit_in_cells(cells: pd.Series, field: str) -> str | None:
    """The unit, if the cells spell it after every number, as in "12.5 °C"."""
    endings = [re.search(r"\d\s*(\D*)$", text) for text in distinct_texts(cells)[1]]
    units = {unit_named(ending[1]) for ending in endings if ending}
    if not units or None in units:
        return None
    return min(
        (unit for unit in units if unit and convertible(unit, FIELD_UNITS[field])), default=None
    )


def _meaning(field: str, unit: str, number: float | None, word: str) -> float | None:
    if field in _HEMISPHERES and not unit_named(word):
        return _angle(word if number is None else f"{number}{word}", _HEMISPHERES[field])
    if number is None:
        value = _WORDS.get(field, {}).get(word)
        return None if value is None else convert(value, FIELD_UNITS[field], unit)
    if field == "visibility" and word == "+":
        return number
    spelled = unit_named(word)
    return convert(number, spelled, unit) if spelled and convertible(spelled, unit) else None


def _angle(text: str, signs: dict[str, int]) -> float | None:
    match = _ANGLE.fullmatch(text)
    if match is None:
        return None
    before, *parts, after = match.groups("0")
    degrees, minutes, seconds = map(float, parts)
    sign = signs.get(before + after) if before or after else math.copysign(1, degrees)
    if sign is None or max(minutes, seconds) > 60:
        return None
    return sign * (abs(degrees) + minutes / 60 + seconds / 3600)
