"""Times as people and spreadsheets write them."""

import re
import unicodedata
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise

import numpy as np
import pandas as pd
from dateutil import parser

from bcdg_core.base.errors import InputError
from bcdg_core.base.settings.reading import ReadingSettings, zone_or_offset
from bcdg_core.io.readers.skipped import TIME_DTYPE
from bcdg_core.io.readers.tables.numbers import distinct_texts, line_of, plain_digits

_ZONE_HOURS = {
    "utc": 0, "gmt": 0, "z": 0, "ast": -4, "adt": -3, "est": -5, "edt": -4, "cst": -6, "cdt": -5,
    "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10, "chst": 10,
    "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3, "sast": 2,
    "jst": 9, "kst": 9, "awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12,
    "nzdt": 13, "pet": -5, "clt": -4, "clst": -3, "art": -3, "brt": -3,
}  # fmt: skip
ZONES = {name: timezone(timedelta(hours=hours)) for name, hours in _ZONE_HOURS.items()}

# Perhaps after a weekday or a clock time.
_YEAR_LAST = re.compile(
    r"(?:[a-z]+\W+|\d\d?:\d\d\S* (?:[a-z]+,? )?)?"
    r"(\d\d?)([-/. ])(\d\d?)\2(?:\d{4}|(?<! )\d\d)(?!\d)",
    re.IGNORECASE,
)
_DIGITS = re.compile(r"(\d+)(?:[.,](\d*))?z?", re.ASCII | re.IGNORECASE)
_END_OF_DAY = re.compile(r"(?<=[T ])24(?=:?00(:00)?(?![\d:]))")
_NAMED_OFFSET = re.compile(r"(?:UTC|GMT)(?=[-+]\d)")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_LAST_EPOCH_SECOND = 7e9  # in 2191
_LONGEST_TIME = 64
_DAY_AND_MONTH = re.compile(r"(?<![\d.:/-])(\d\d?)[-/.](\d\d?)[-/.]\d\d")
_MAJORITY = 2  # times as many rows in one order make those in the other mistakes
_LONGEST_LOGGING_STEP = timedelta(hours=6)


class StandardTime(tzinfo):
    """A zone without its summer time."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone

    def utcoffset(self, time: datetime | None) -> timedelta:
        year = time.year if time else 2000
        return min(
            self._zone.utcoffset(datetime(year, month, 1)) or timedelta() for month in (1, 7)
        )

    def dst(self, time: datetime | None) -> timedelta:
        return timedelta()

    def tzname(self, time: datetime | None) -> str:
        return "LST"


def parse_times(
    cells: pd.Series,
    settings: ReadingSettings | None = None,
    zone: tzinfo | None = None,
    stations: pd.Series | None = None,
) -> pd.Series:
    """Aware UTC times, and NaT for a cell that holds none.

    A time that names no zone is in `zone`, else in that of the settings, else in UTC. Given the
    rows' `stations`, their order tells the two passes through the hour when clocks go back.
    Raises InputError if day and month cannot be told apart.
    """
    settings = settings or ReadingSettings()
    zone = zone or zone_or_offset(settings.time_zone or "+0") or UTC
    codes, texts = distinct_texts(cells)
    day_first = _day_first(cells, codes, texts, settings)
    written = [_time(text, day_first) for text in texts]
    passes = [_in_utc(time, zone) for time in written]
    first, second = (pd.array([each[n] for each in passes], dtype=TIME_DTYPE) for n in (0, 1))
    times = pd.Series(first[codes], cells.index)
    repeated = np.asarray(second > first)[codes]
    if stations is None or not repeated.any():
        return times
    return times.mask(_in_second_pass(times, repeated, stations), second[codes])


def zone_named(name: str) -> tzinfo | None:
    """The zone that an abbreviation, an offset such as +05:30, or Europe/Zurich stands for."""
    return ZONES.get(name.lower()) or (zone_or_offset(name) if re.search("[-+/]", name) else None)


def offsets_shown(times: pd.Series, metars: pd.Series) -> pd.Series:
    """The minutes by which local `times` are ahead of the UTC in the rows' METARs, if any."""
    stamps = metars.str.extract(r" (\d\d)(\d\d)(\d\d)Z").astype(float)
    ahead = (times.dt.hour - stamps[1]) * 60 + times.dt.minute - stamps[2]
    ahead -= (stamps[0] != times.dt.day) * np.sign(ahead) * 24 * 60
    return ahead.where((ahead % 15 == 0) & (ahead.abs() <= 14 * 60))


def date_orders(text: str) -> frozenset[bool]:
    """For the dates in a text that show it, whether the day comes first."""
    dates = ((int(first), int(second)) for first, second in _DAY_AND_MONTH.findall(text))
    return frozenset(first > 12 for first, second in dates if max(first, second) > 12)


def from_epoch(seconds: pd.Series) -> pd.Series:
    """Seconds since 1970 as times. Zero and fill values are no time."""
    possible = seconds.between(1, _LAST_EPOCH_SECOND)
    whole = seconds.where(possible, 0).round().astype("int64")
    return pd.to_datetime(whole, unit="s", utc=True).where(possible)


def _day_first(
    cells: pd.Series, codes: np.ndarray, texts: list[str], settings: ReadingSettings
) -> bool | None:
    """None if each date is plain by itself, although they differ in their order."""
    if settings.date_order:
        return settings.date_order == "day-first"
    dates = {code: match for code, text in enumerate(texts) if (match := _YEAR_LAST.match(text))}
    if not dates:
        return None
    rows = np.bincount(codes % len(texts), minlength=len(texts))
    month_first = sum(rows[code] for code, date in dates.items() if int(date[3]) > 12)
    day_first = sum(
        rows[code]
        for code, date in dates.items()
        if int(date[3]) <= 12 and (int(date[1]) > 12 or date[2] == ".")
    )
    doubtful = [date for date in dates.values() if 12 >= int(date[1]) != int(date[3]) <= 12]
    if not doubtful:
        return None
    if max(day_first, month_first) > _MAJORITY * min(day_first, month_first):
        return bool(day_first > month_first)
    # A logger runs on through midnight, which only one order shows.
    steady = [order for order in (True, False) if _runs_on([_time(text, order) for text in texts])]
    if len(steady) == 1:
        return steady[0]
    text = doubtful[0].string
    raise InputError(
        f"{line_of(text, cells)}: {text!r} may have the day or the month first; "
        'write dates like 2017-01-11, or set reading.date_order = "month-first" or "day-first"'
    )


def _runs_on(times: list[datetime | None]) -> bool:
    known = sorted(time.replace(tzinfo=None) for time in times if time)
    return all(later - earlier <= _LONGEST_LOGGING_STEP for earlier, later in pairwise(known))


def _in_utc(time: datetime | None, zone: tzinfo) -> tuple[datetime | None, datetime | None]:
    """The first and the last moment at which clocks showed it. None in the hour that they skip."""
    if time is None:
        return None, None
    try:
        local = time.replace(tzinfo=time.tzinfo or zone)
        first, last = local.astimezone(UTC), local.replace(fold=1).astimezone(UTC)
    except (OverflowError, ValueError):
        return None, None
    return (first, last) if first <= last else (None, None)


def _in_second_pass(times: pd.Series, repeated: np.ndarray, stations: pd.Series) -> np.ndarray:
    """Which rows come after the clocks went back, in a file that runs forwards or backwards."""
    later = np.zeros(len(times), bool)
    rows = pd.DataFrame({"time": times.array, "station": stations.array})
    ends = rows.groupby("station")["time"].agg(["first", "last"])
    for (station, _), hour in rows[repeated].groupby(["station", rows["time"].dt.year]):
        backwards = ends.loc[station, "first"] > ends.loc[station, "last"]
        clock = hour["time"].iloc[:: -1 if backwards else 1]
        went_back = (clock.diff() < pd.Timedelta(0)).cummax()
        later[clock.index] = went_back if went_back.any() else clock.duplicated()
    return later


def _time(text: str, day_first: bool | None) -> datetime | None:
    text = unicodedata.normalize("NFKC", text).upper().replace(".M.", "M")
    if not text or len(text) > _LONGEST_TIME:
        return None
    try:
        if digits := _DIGITS.fullmatch(plain_digits(text)):
            return _from_digits(digits[1], digits[2] or "")
        text, ends_day = _END_OF_DAY.subn("00", text, count=1)
        time = _from_words(text, day_first)
        return time and time + timedelta(days=ends_day)
    except (ValueError, ArithmeticError, OSError):
        return None


def _from_digits(whole: str, fraction: str) -> datetime | None:
    number = float(f"{whole}.{fraction}")
    if len(whole) in (8, 10, 12, 14) and whole.startswith(("19", "20")):
        return datetime.strptime(whole.ljust(14, "0"), "%Y%m%d%H%M%S")
    if len(whole) == 5:
        # Spreadsheets count days, in too few digits to give a minute back exactly.
        return _SPREADSHEET_EPOCH + timedelta(minutes=round(number * 1440))
    if len(whole) in (9, 10, 12, 13):
        return datetime.fromtimestamp(number / (1000 if len(whole) > 10 else 1), UTC)
    return None


def _from_words(text: str, day_first: bool | None) -> datetime | None:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        pass
    # dateutil reads UTC+2 as POSIX does, with the sign reversed.
    text = _NAMED_OFFSET.sub("", text)
    date = _YEAR_LAST.match(text)
    if date and day_first is not None and int(date[3 if day_first else 1]) > 12:
        return None  # the other way round, which dateutil would accept
    day_first = bool(date and day_first)
    # It also fills in what a text lacks. Two different defaults show whether it had to.
    first, second = (
        parser.parse(text, default=default, dayfirst=day_first, tzinfos=_zone)
        for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
    )
    return first if first == second else None


def _zone(name: str | None, offset_seconds: int | None) -> tzinfo | int | None:
    if name is None or offset_seconds is not None:
        return offset_seconds
    if name.lower() not in ZONES:
        raise ValueError(f"unknown time zone {name}")
    return ZONES[name.lower()]
