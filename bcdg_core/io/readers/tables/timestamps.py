"""Times as people and spreadsheets write them, for pandas to parse with nothing left to guess."""

import re
import unicodedata
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
import pandas as pd

from bcdg_core.base.errors import InputError
from bcdg_core.base.settings.reading import ReadingSettings
from bcdg_core.base.times import ZONES, standard_offset, zone_or_offset
from bcdg_core.base.times import zone_named as zone_named
from bcdg_core.io.readers.skipped import TIME_DTYPE
from bcdg_core.io.readers.tables.values import distinct_texts, line_of, plain_digits

# Perhaps after a weekday or a clock time.
_YEAR_LAST = re.compile(
    r"(?i)((?:[a-z]+\W+|\d\d?:\d\d\S* (?:[a-z]+,? )?)?)"
    r"(?P<first>\d\d?)(?P<mark>[-/. ])(?P<second>\d\d?)\3(?P<year>\d{4}|(?<! )\d\d)(?!\d)"
)
_DAY_AND_MONTH = re.compile(r"(?<![\d.:/-])(\d\d?)[-/.](\d\d?)[-/.]\d\d")
_DIGITS = re.compile(r"(\d+)(?:[.,](\d*))?Z?", re.ASCII)
_CALENDAR_DIGITS = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])([01]\d|2[0-4]|\D|$)")
_CLOCK = re.compile(
    r"(?:\d\d?:\d\d[\d:.]*|(?<=\dT)\d+|(?<=\d )\d{4}(?= ?[-+]))(?: ?[AP]M)?( ?[-+][\d:]+)?"
)
_ZONE_NAME = re.compile(rf"(?<![A-Z])(?:{'|'.join(ZONES).upper()})(?![A-Z])([-+]\d)?")
_DATE_PART = re.compile(r"\d{4}(?<!\d{5})|\d\d?|JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC")
_END_OF_DAY = re.compile(r"(?<=[T ])24(?=:?00(:00)?(?![\d:]))")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_LAST_EPOCH_SECOND = 7e9  # in 2191
_LONGEST_TIME = 64
_MAJORITY = 2  # times as many rows in one order make those in the other mistakes
_LONGEST_LOGGING_STEP = timedelta(hours=6)


def parse_times(
    cells: pd.Series,
    settings: ReadingSettings | None = None,
    zone: tzinfo | None = None,
    stations: pd.Series | None = None,
    standard: bool = False,
) -> pd.Series:
    """Aware UTC times, and NaT for a cell that holds none.

    A time that names no zone is in `zone`, else in that of the settings, else in UTC; if
    `standard`, without summer time. Given the rows' `stations`, their order tells the two passes
    through the hour when clocks go back. Raises InputError if day and month cannot be told apart.
    """
    settings = settings or ReadingSettings()
    zone = zone or zone_or_offset(settings.time_zone or "+0") or UTC
    codes, texts = distinct_texts(cells)
    written, zoned = _written(texts, _day_first(cells, codes, texts, settings))
    if zone.utcoffset(None) == timedelta(0):
        return pd.Series(written[codes], cells.index)
    clocks = written.tz_localize(None)
    if standard:
        ahead = {year: standard_offset(zone, int(year)) for year in clocks.year.dropna().unique()}
        first = second = written - pd.to_timedelta(clocks.year.map(ahead))
    else:
        first, second = (
            clocks.tz_localize(zone, np.full(len(clocks), summer), "NaT").tz_convert(UTC)
            for summer in (True, False)
        )
    times = pd.Series(written.where(zoned, first)[codes], cells.index, TIME_DTYPE)
    repeated = ((second > first) & ~zoned)[codes]
    if stations is None or not repeated.any():
        return times
    return times.mask(_in_second_pass(times, repeated, stations), second[codes])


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
    """None if each date is plain by itself, although they may differ in their order."""
    if settings.date_order:
        return settings.date_order == "day-first"
    rows, votes, doubtful = np.bincount(codes % len(texts)), {True: 0, False: 0}, None
    for date, count in zip(map(_YEAR_LAST.match, texts), rows, strict=False):
        first, second = (int(date["first"]), int(date["second"])) if date else (0, 0)
        if date and (max(first, second) > 12 or date["mark"] == "."):
            votes[second <= 12] += count
        if date and 12 >= first != second <= 12:
            doubtful = doubtful or date.string
    if doubtful is None:
        return None
    if max(votes.values()) > _MAJORITY * min(votes.values()):
        return bool(votes[True] > votes[False])
    # A logger runs on through midnight, which only one order shows.
    steps = {order: _written(texts, order)[0].sort_values().diff().max() for order in votes}
    if len(steady := [order for order in votes if steps[order] <= _LONGEST_LOGGING_STEP]) == 1:
        return steady[0]
    raise InputError(
        f"{line_of(doubtful, cells)}: {doubtful!r} may have the day or the month first; "
        'write dates like 2017-01-11, or set reading.date_order = "month-first" or "day-first"'
    )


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


def _written(texts: list[str], day_first: bool | None) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """The times, as if in UTC unless they have an offset, and which of them have one."""
    texts = [plain_digits(unicodedata.normalize("NFKC", text).upper()) for text in texts]
    # Unix times of the 2030s start like years, but few of them go on like dates.
    dates = [bool(_CALENDAR_DIGITS.match(text)) for text in texts if _DIGITS.fullmatch(text)]
    by_calendar = 2 * sum(dates) >= len(dates)
    plain = [_spelled_out(text, day_first, by_calendar) for text in texts]
    days = [_END_OF_DAY.subn("00", text, count=1) for text in plain]
    times = pd.to_datetime([text for text, _ in days], format="mixed", errors="coerce", utc=True)
    times = times.as_unit("us") + np.array([more for _, more in days], "timedelta64[D]")
    return times, np.array([bool(clock and clock[1]) for clock in map(_CLOCK.search, plain)])


def _spelled_out(text: str, day_first: bool | None, by_calendar: bool) -> str:
    """The text as pandas cannot mistake it. Empty if pandas would have to make a part up."""
    if len(text) > _LONGEST_TIME:
        return ""
    if digits := _DIGITS.fullmatch(text):
        whole, value = digits[1], float(f"{digits[1]}.{digits[2] or 0}")
        if by_calendar and len(whole) in (8, 10, 12, 14) and whole.startswith(("19", "20")):
            return "{}{}-{}-{}T{}:{}:{}".format(*re.findall("..", whole.ljust(14, "0")))
        if len(whole) == 5:  # spreadsheets count days, in too few digits to give a minute exactly
            return str(_SPREADSHEET_EPOCH + timedelta(minutes=round(value * 1440)))
        seconds = value / (1000 if len(whole) > 10 else 1)
        return str(datetime.fromtimestamp(seconds, UTC)) if len(whole) in (9, 10, 12, 13) else ""
    text = _ZONE_NAME.sub(_as_offset, text.replace(".M.", "M"))
    if date := _YEAR_LAST.match(text):
        month, day = date.group("first", "second")
        if day_first or (day_first is None and int(month) > 12):
            month, day = day, month
        text = f"{date[1]}{month}/{day}/{date['year']}{text[date.end() :]}" * (int(month) <= 12)
    return text if len(_DATE_PART.findall(_CLOCK.sub("", text))) >= 3 else ""


def _as_offset(name: re.Match[str]) -> str:
    """pandas knows no abbreviations, and reads UTC+2 as POSIX does, with the sign reversed."""
    return name[1] or f"{datetime.now(ZONES[name[0].lower()]):%z}"
