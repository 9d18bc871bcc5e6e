"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pandas as pd

from bcdg_core.base.errors import InputError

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

# The value of a cell's number (None if it has none) and of the word after it, in lower case.
# It is NaN for a word that means missing, and None if the cell cannot be understood.
Meaning = Callable[[float | None, str], float | None]


def parse_numbers(
    cells: pd.Series, *, mark: str | None = None, meaning: Meaning | None = None
) -> tuple[pd.Series, pd.Series]:
    """The values, and which cells were not understood.

    `mark` is the decimal mark of the whole table, for a column that does not show its own.
    """
    if pd.api.types.is_numeric_dtype(cells):
        return cells.astype(float), pd.Series(False, cells.index)
    codes, texts = distinct_texts(cells)
    values = pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce").to_numpy(
        float, copy=True
    )
    odd = np.flatnonzero(~np.isfinite(values))
    if mark == "," or any("," in texts[index] for index in odd):
        odd = np.arange(len(texts))
        mark = _mark_shown(texts) or mark or _refuse_ambiguous(cells, texts)
    garbled = np.zeros(len(texts), bool)
    for index in odd:
        value = _value(texts[index], mark or ".", meaning)
        values[index], garbled[index] = (np.nan, True) if value is None else (value, False)
    return pd.Series(values[codes], cells.index), pd.Series(garbled[codes], cells.index)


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


def distinct_texts(cells: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each cell's place in a list of the distinct texts, so that each is parsed only once."""
    codes, distinct = pd.factorize(cells)
    return codes, [*(str(text).strip() for text in distinct.tolist()), ""]


def line_of(text: str, cells: pd.Series) -> str:
    """Where one of the `distinct_texts` first stands, for a message."""
    return f"line {cells.index[cells.astype(str).str.strip() == text][0]:.0f}"


def _mark_shown(texts: list[str]) -> str | None:
    if "," not in "".join(texts):
        return "." if any(map(_SHOWS_MARK["."].fullmatch, texts)) else None
    counts = {
        mark: sum(map(bool, map(shows.fullmatch, texts))) for mark, shows in _SHOWS_MARK.items()
    }
    return max(".,", key=counts.__getitem__) if any(counts.values()) else None


def _refuse_ambiguous(cells: pd.Series, texts: list[str]) -> str:
    for text in filter(_AMBIGUOUS.fullmatch, texts):
        raise InputError(
            f"{line_of(text, cells)}: the comma in {text!r} may mark decimals or thousands; "
            "write numbers with a decimal point and no grouping"
        )
    return "."


def _value(text: str, mark: str, meaning: Meaning | None) -> float | None:
    text = unicodedata.normalize("NFKC", text).lower().translate(_HYPHENS)
    if text in MISSING_WORDS:
        return np.nan
    if _WITH_QUALITY_CODE.fullmatch(text):
        return None
    match = _NUMBER_AND_WORD.fullmatch(text.removeprefix("'"))
    if match is None:
        return meaning(None, text) if meaning else None
    sign, digits, word = match.groups()
    if _GROUPED[mark].fullmatch(digits):
        digits = re.sub(rf"[^\d{mark}]", "", digits)
    try:
        number = float(sign + digits.replace(mark, "."))
    except ValueError:
        return meaning(None, text) if meaning else None
    if not word:
        return number
    return meaning(number, word) if meaning else None


def number(value: object) -> float:
    """A number, which services also write as text; NaN for anything else."""
    try:
        return float(str(value))
    except ValueError:
        return float("nan")
