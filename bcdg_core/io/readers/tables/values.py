"""Cells as people and spreadsheets write them, as text or as numbers in the table's units."""

import math
import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pandas as pd

from bcdg_core.base.elements import UNLIMITED_CEILING_FT
from bcdg_core.base.errors import InputError
from bcdg_core.base.units import convert, convertible
from bcdg_core.io.csv_output import original_text
from bcdg_core.io.readers.quantities import scale_and_unit, unit_named
from bcdg_core.io.readers.tables.columns import FIELD_UNITS, SOUTH_OR_WEST

MISSING_WORDS = frozenset(
    ("", "-", "--", "---", ".", "?", "m", "mm", "na", "n/a", "#n/a", "nan", "<na>", "nat")
) | {"null", "none", "missing"}

_NUMBER_AND_WORD = re.compile(r"([-+]?)\s*([\d.,' ]*\d\.?(?:e[-+]?\d+)?)\s*(.*)", re.ASCII)
_WITH_QUALITY_CODE = re.compile(r"[-+]0\d{3},\w")  # ISD's tenths, which look like a decimal
_DIGITS_AS_NUMBER = re.compile(
    r"\d+\.0|[1-9]\d{0,2}(?:(?:[, ]\d{3})+|(?:\.\d{3}){2,})"
    r"|\d\.(?P<digits>\d+)[Ee]\+(?P<exponent>\d\d?)"
)
_HYPHENS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_SHOWS_MARK = {
    ",": re.compile(r"[-+]?(?:[\d. ]*,(?:\d\d?|\d{4,})|(?:0|[\d.]{4,}),\d+)"),
    ".": re.compile(r"[-+]?(?:[\d, ]*\.(?:\d\d?|\d{4,})|(?:0|[\d,]{4,})\.\d+)"),
}
_GROUPED = {
    ",": re.compile(r"[1-9]\d{0,2}(?:[.' ]\d{3})+(?:,\d*)?"),
    ".": re.compile(r"[1-9]\d{0,2}(?:[,' ]\d{3})+(?:\.\d*)?"),
}
_COMPASS = ["n", "nne", "ne", "ene", "e", "ese", "se", "sse"]
_COMPASS += ["s", "ssw", "sw", "wsw", "w", "wnw", "nw", "nnw"]
# Words that stand for a value, in the reports table's unit.
_WORDS = {
    "wind_dir": {point: 22.5 * index or 360.0 for index, point in enumerate(_COMPASS)}
    | {"vrb": np.nan, "var": np.nan, "variable": np.nan, "calm": 0.0},
    "wind_speed": {"calm": 0.0},
    "wind_gust": {"ng": np.nan},
    "ceiling": {"unlimited": UNLIMITED_CEILING_FT, "unl": UNLIMITED_CEILING_FT},
} | {name: {"t": 0.0, "trace": 0.0} for name, unit in FIELD_UNITS.items() if unit == "inch"}
_HEMISPHERES = {"lat": {"n": 1, "s": -1}, "lon": {"e": 1, "w": -1}}
# Codes for a missing value that lie within some element's limits.
_NEGATIVE_CODES, _METRES_PER_SECOND_CODES = [-99, -99.9, -99.99], [99, 99.9, 99.99]
_AS_GPS_WRITES = re.compile(r"^(?=.*[nsew])([nsew]?)h?(\d{2,3})(\d\d\.\d+)( ?[nsew]?)$")  # ddmm.mm
# Degrees, perhaps with minutes and seconds, and a hemisphere before or after. Unicode's normal form
# makes an o of the ordinal sign that is often typed for degrees.
_ANGLE = re.compile(
    r"([nsew]?) ?(-?{0})(?:(?: ?[°o:] ?|[- ](?=\d))(?:({0}){1}(?:({0}){1})?)?)? ?([nsew]?)".format(
        r"\d+(?:\.\d+)?", r"(?!\d)[^\w.,]{0,3}"
    )
)


def distinct_texts(cells: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each cell's place in a list of the distinct texts, so that each is parsed only once."""
    codes, distinct = pd.factorize(cells)
    return codes, [*(str(text).strip() for text in distinct.tolist()), ""]


def line_of(text: str, cells: pd.Series) -> str:
    """Where one of the `distinct_texts` first stands, for a message."""
    return f"line {cells.index[cells.astype(str).str.strip() == text][0]:.0f}"


def parse_texts(cells: pd.Series, mend: Callable[[str], str] = str) -> pd.Series:
    """Text without its padding, or the apostrophe that keeps spreadsheets from running it."""
    codes, texts = distinct_texts(cells)
    plain = [mend(unicodedata.normalize("NFC", text)) for text in texts]
    plain = [original_text(text) if text[:1] == "'" else text for text in plain]
    return pd.Series(pd.array(plain, dtype="str")[codes], cells.index)


def plain_digits(text: str) -> str:
    """An id or a time that a spreadsheet took for a number, as it was before."""
    found = _DIGITS_AS_NUMBER.fullmatch(text)
    if found is None:
        return text
    if found["exponent"]:  # unless it has lost digits, which nothing brings back
        whole = len(found["digits"]) == int(found["exponent"])
        return text[0] + found["digits"] if whole else text
    return re.sub(r"\D", "", text.removesuffix(".0"))


def decimal_mark(table: pd.DataFrame) -> str | None:
    """The mark that most of a table's columns show, or None if none does."""
    marks = [_mark_shown(distinct_texts(cells)[1]) for _, cells in table.head(200).items()]
    return max(".,", key=marks.count) if any(marks) else None


def _mark_shown(texts: list[str]) -> str | None:
    counts = {mark: len([*filter(shows.fullmatch, texts)]) for mark, shows in _SHOWS_MARK.items()}
    return max(".,", key=counts.__getitem__) if any(counts.values()) else None


def parse_numbers(
    cells: pd.Series, *, mark: str | None = None, field: str = "", unit: str = ""
) -> tuple[pd.Series, pd.Series]:
    """The values, and which cells were not understood.

    `mark` is the decimal mark of the whole table, for a column that does not show its own. Given
    the column's `field` and `unit`, its cells may also hold words and units.
    """
    if pd.api.types.is_numeric_dtype(cells):
        return cells.astype(float), pd.Series(False, cells.index)
    codes, texts = distinct_texts(cells)
    values = np.array(pd.to_numeric(np.array(texts, object), errors="coerce"), float)
    odd = np.flatnonzero(~np.isfinite(values))
    if mark == "," or any("," in texts[index] for index in odd):
        odd, mark = np.arange(len(texts)), _mark_shown(texts) or mark
        for text in filter(_AMBIGUOUS.fullmatch, [] if mark else texts):
            raise InputError(
                f"{line_of(text, cells)}: the comma in {text!r} may mark decimals or thousands; "
                "write numbers with a decimal point and no grouping"
            )
    garbled = np.zeros(len(texts), bool)
    for index in odd:
        value = _value(texts[index], mark or ".", field, unit)
        values[index], garbled[index] = (np.nan, True) if value is None else (value, False)
    return pd.Series(values[codes], cells.index), pd.Series(garbled[codes], cells.index)


def parse_measures(
    cells: pd.Series, field: str, unit: str, mark: str | None
) -> tuple[pd.Series, pd.Series]:
    """The values in the reports table's unit, and which cells were not understood."""
    if unit == SOUTH_OR_WEST:
        values, garbled = parse_measures(cells, field, "degree", mark)
        return -values.abs(), garbled
    scale, unit = scale_and_unit(unit)
    if field in _HEMISPHERES and not pd.api.types.is_numeric_dtype(cells):
        # No coordinate reaches a thousand, so either mark is a decimal mark.
        cells, mark = parse_texts(cells, lambda text: text.replace(",", ".")), "."
    values, garbled = parse_numbers(cells, mark=mark, field=field, unit=unit)
    codes = _NEGATIVE_CODES + _METRES_PER_SECOND_CODES * (unit == "m s-1")
    coded = np.isin(values.to_numpy().round(2), codes) & (scale == 1 and field not in _HEMISPHERES)
    measures = convert(np.where(coded, np.nan, values) * scale, unit, FIELD_UNITS[field])
    return pd.Series(measures, cells.index), garbled | coded if coded.any() else garbled


def unit_in_cells(cells: pd.Series, field: str) -> str | None:
    """The unit, if the cells spell it after every number, as in "12.5 °C"."""
    endings = [re.search(r"\d\s*(\D*)$", text) for text in distinct_texts(cells)[1]]
    units = {unit_named(ending[1]) for ending in endings if ending}
    possible = [unit for unit in units if unit and convertible(unit, FIELD_UNITS[field])]
    return None if None in units else min(possible, default=None)


def _value(text: str, mark: str, field: str, unit: str) -> float | None:
    """NaN for a word that means missing, and None if the cell cannot be understood."""
    text = unicodedata.normalize("NFKC", text).lower().translate(_HYPHENS).removeprefix("'")
    if text in MISSING_WORDS:
        return np.nan
    if text in _WORDS.get(field, ()):
        return convert(_WORDS[field][text], FIELD_UNITS[field], unit)
    if field in _HEMISPHERES and (angle := _angle(text, _HEMISPHERES[field])) is not None:
        return angle
    match = _NUMBER_AND_WORD.fullmatch(text)
    if match is None or _WITH_QUALITY_CODE.fullmatch(text):
        return None
    sign, digits, word = match.groups()
    if _GROUPED[mark].fullmatch(digits):
        digits = re.sub(rf"[^\d{mark}]", "", digits)
    value = number(sign + digits.replace(mark, "."))
    spelled = unit if word in ("", "+" * (field == "visibility")) else unit_named(word)
    known = spelled == unit or convertible(spelled or "", unit)
    return convert(value, spelled or "", unit) if known and not math.isnan(value) else None


def _angle(text: str, signs: dict[str, int]) -> float | None:
    match = _ANGLE.fullmatch(_AS_GPS_WRITES.sub(r"\1\2 \3\4", text))
    if match is None:
        return None
    before, *parts, after = match.groups("0")
    degrees, minutes, seconds = map(float, parts)
    sign = signs.get(before + after) if before or after else math.copysign(1, degrees)
    if sign is None or max(minutes, seconds) > 60:
        return None
    return sign * (abs(degrees) + minutes / 60 + seconds / 3600)


def number(value: object) -> float:
    """A number, which services also write as text; NaN for anything else."""
    try:
        return float(str(value))
    except ValueError:
        return float("nan")
