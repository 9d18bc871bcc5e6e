"""METARs as text: one to a line, in WMO collectives, or in NWS cycle files with date lines."""

import re
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from string import ascii_uppercase
from typing import Any

import pandas as pd

from bcdg_core.base.reports import Network
from bcdg_core.io.readers.format import Format, Hours, hours_of, no_reports
from bcdg_core.io.readers.formats.metar_groups import (
    Decoded,
    decode,
    decode_whole,
    sky_of,
    with_remarks,
)
from bcdg_core.io.readers.skipped import NO_VALUES
from bcdg_core.io.readers.source import Source

_PREFIX = r"(?:(?:METAR|SPECI|COR|TAF|AMD) ){0,3}"
_FIRST_GROUP = r"(?:AUTO|COR|NIL|CC[A-Z]|(?:\d{3}|VRB)\d\d(?:G\d\d)?(?:KT|MPS))\b"
_START = re.compile(
    rf"{_PREFIX}(?P<station>[A-Z][A-Z0-9]{{3}}) (?:COR )?"
    rf"(?P<time>\d{{6}})(?:Z\b|(?= {_FIRST_GROUP})) ?(?P<body>.*)"
)
_GARBLED_START = re.compile(
    rf"{_PREFIX}(?!RMK|WIND|LAST|NEXT)(\S{{3,5}}) (?:NIL$|\S{{0,4}}\d\S{{3,7}}Z(?!\S)|"
    rf"(?:\d\S{{4,8}} |(?<=^\S{{4}} )){_FIRST_GROUP})"
)
_OLDER_CODE = re.compile(r"\w{3} (?:SA|SP|RS) \d{4} ")
_RUN_IN = re.compile(
    r" (?<!METAR )(?<!SPECI )(?<!COR )(?<!TAF )"
    rf"(?={_PREFIX}[A-Z][A-Z0-9]{{3}} \d{{6}}Z {_FIRST_GROUP})"
)
_HEADING = re.compile(r"[A-Z]{4}(?:\d\d)? [A-Z]{4} \d{6}(?: (?:CC([A-Z])|[A-Z]{3}))?")
_FRAMING = re.compile(r"\d{3,5}|(?:METAR|SPECI)(?: \d{4,6}Z?)?|NIL|NNNN|ZCZC.*|MTR\w{3}")
_DATE = r"((?:19|20)\d\d)[-/]?(\d\d)[-/]?(\d\d)[ T]?\d\d:?\d\d(?::\d\d)?Z?(?!\S)"
_DATE_LINE = re.compile(rf"^[ \t]*{_DATE}", re.MULTILINE)
_ANY_START = re.compile(r"\b[A-Z][A-Z0-9]{3} +\d{6}Z\b", re.IGNORECASE)
_DAY_AND_HOUR = re.compile(r"\s(\d{4})\d\dZ?\b", re.IGNORECASE)
CORRECTION = re.compile(r"(?<!\S)(?:COR|CC([A-F]))(?!\S)")
_LETTERS = f" {ascii_uppercase}"  # of the first correction, the second, ...
_TAF_PERIOD = re.compile(r"(?:(?:AMD|COR) )?\d{4}/\d{4}\b")


@dataclass
class _Report:
    line: int
    station: str
    day_and_time: str
    near: datetime | None  # from a date line
    words: list[str]
    correction: int  # as its heading or its prefix marks it
    called_taf: bool
    special: bool


def recognizes(source: Source) -> bool:
    first_line = source.head_text.lstrip("\x01 \n0123456789").partition("\n")[0]
    return bool(_ANY_START.search(source.head_text) or re.match(r"S[AP][A-Z]{2}\d\d ", first_line))


def hours(source: Source) -> Hours:
    dates = {_date(line) for line in _DATE_LINE.finditer(source.text)} - {None}
    if source.period_in_name or source.asked_time or not dates:
        dates.add(_near_time_of(source))
    stamps = set(_DAY_AND_HOUR.findall(source.text))
    return hours_of(_nearest(f"{stamp}00", date) for stamp in stamps for date in dates)


def read(source: Source) -> pd.DataFrame:
    rows, decoded = [], []
    known: dict[tuple[str, str], tuple[int, Decoded]] = {}  # half of a feed's reports are repeats
    for report in _reports(source):
        time = _nearest(report.day_and_time, report.near or _near_time_of(source))
        body = " ".join(report.words)
        row: dict[str, Any] = {"line": report.line, "station": report.station}
        if time is None or report.called_taf or _TAF_PERIOD.match(body):
            reason = "a TAF, not an observation" if time else "no readable time"
            source.skipped.one(reason, **row, found=body)
            continue
        key = report.station + report.day_and_time, body
        if key not in known:
            known[key] = report.line, decode(report.station, body)
        first_line, values = known[key]
        row |= {"time": time, "text": f"{'SPECI' if report.special else 'METAR'} {body}"}
        rows.append(row | {"correction": _correction_rank(report, body, first_line)})
        decoded.append(values)
    return _table(rows, decoded, source)


def likeness(source: Source) -> Hashable | None:
    """A date line or a heading holds until the next, so it must not reach into another file."""
    source.drop_cut_line(lambda line: line.split("="))
    dated, headed = _DATE_LINE.search(source.text), bool(_HEADING.search(source.text))
    if dated:
        return None if dated.start() else headed
    return _near_time_of(source).date(), headed


def decoded_reports(rows: pd.DataFrame, texts: list[str], source: Source) -> pd.DataFrame:
    """The reports table, where a service gives each METAR's text beside its station and time."""
    rows = rows.assign(text=texts, correction=[bool(CORRECTION.search(text)) for text in texts])
    return _table(rows.to_dict("records"), list(map(decode_whole, rows["station"], texts)), source)


def _table(rows: list[dict[str, Any]], decoded: list[Decoded], source: Source) -> pd.DataFrame:
    """The reports table, from what is known of each report beside its decoded text."""
    for row, report in zip(rows, decoded, strict=True):
        for column, group in report.garbled:
            who: dict[str, Any] = {key: row.get(key) for key in ("station", "time", "line")}
            source.skipped.one(f"{column} cannot be read", **who, column=column, found=group)
    if not rows:
        return no_reports()
    table = pd.DataFrame([row | each.values for row, each in zip(rows, decoded, strict=True)])
    texts = table.pop("text")
    return with_remarks(table.assign(network=Network.METAR.value, **sky_of(decoded)), texts)


def _reports(source: Source) -> Iterator[_Report]:
    report, near, corrected, specials = None, None, 0, False
    source.drop_cut_line(lambda line: line.split("="))
    for number, piece in _pieces(source.text.replace("\0", "").upper().split("\n")):
        if date := _DATE_LINE.match(piece):
            near, piece = _date(date) or near, piece[date.end() :].lstrip()
        start, heading = _START.match(piece), _HEADING.fullmatch(piece)
        garbled = None if start or heading else _GARBLED_START.match(piece)
        if report and piece and not (start or heading or garbled):
            report.words.append(piece)
            continue
        if report:
            yield report
        report = None
        if heading:
            corrected = _LETTERS.index(heading[1] or " ")
            specials = piece.startswith("SP")
        elif start:
            prefix = piece[: start.start("time")].split()
            rank, words = max(corrected, "COR" in prefix), [start["body"]]
            kind = "TAF" in prefix, specials or "SPECI" in prefix
            report = _Report(number, start["station"], start["time"], near, words, rank, *kind)
        elif piece and not _FRAMING.fullmatch(piece):
            station = garbled[1] if garbled else ""
            source.skipped.one(_why_not(piece), station=station, line=number, found=piece)
    if report:
        yield report


def _why_not(text: str) -> str:
    if _OLDER_CODE.match(text):
        return "in the older SA code, not METAR"
    return NO_VALUES if text.endswith(" NIL") else "text that is no METAR"


def _pieces(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Lines, cut where a report ends or runs into the next. An empty piece ends a report."""
    for number, line in enumerate(lines, 1):
        if line.startswith("#"):
            continue
        for position, part in enumerate(re.split(r"[=\x01\x03\x1e]|\^[AC^]", line)):
            if position:
                yield number, ""
            part = " ".join(part.strip(' "').split())
            yield from ((number, piece) for piece in _RUN_IN.split(part) if piece)


def _correction_rank(report: _Report, body: str, first_line: int) -> float:
    """A report's own mark outranks its bulletin's. Of two equal corrections, the later wins."""
    own = CORRECTION.search(body)
    rank = report.correction + (100 * _LETTERS.index(own[1] or "A") if own else 0)
    return rank and rank + 1 - 1 / (1 + first_line)


def _date(line: re.Match[str]) -> datetime | None:
    with suppress(ValueError):
        return datetime(int(line[1]), int(line[2]), int(line[3]), 12, tzinfo=UTC)
    return None


def _near_time_of(source: Source) -> datetime:
    if period := source.period_in_name:
        return period[0] + (period[1] - period[0]) / 2
    return source.time_asked_for("METARs carry no month, and neither does the file's name")


@lru_cache(maxsize=4096)
def _nearest(day_and_time: str, near: datetime) -> datetime | None:
    """The time in whichever month puts it nearest to `near`."""
    day, hour, minute = (int(day_and_time[start : start + 2]) for start in (0, 2, 4))
    candidates = []
    for step in (-1, 0, 1):
        year, month = divmod(near.year * 12 + near.month - 1 + step, 12)
        with suppress(ValueError):
            candidates.append(datetime(year, month + 1, day, hour, minute, tzinfo=UTC))
    return min(candidates, key=lambda time: abs(time - near), default=None)


FORMAT = Format("metar", recognizes, read, hours, likeness)
