"""Times are aware and in UTC everywhere; this is where they become so."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from time import time as clock
from zoneinfo import ZoneInfo

from bcdg_core.base.errors import InputError

HOUR = timedelta(hours=1)
ISO_MINUTES = "%Y-%m-%dT%H:%MZ"
UTC_OFFSET = r"([-+]) ?([01]?\d)(?::?([0-5]\d))?"
_ZONE_HOURS = {
    "utc": 0, "gmt": 0, "z": 0, "ast": -4, "adt": -3, "est": -5, "edt": -4, "cst": -6, "cdt": -5,
    "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10, "chst": 10,
    "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3, "sast": 2,
    "jst": 9, "kst": 9, "awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12,
    "nzdt": 13, "pet": -5, "clt": -4, "clst": -3, "art": -3, "brt": -3,
}  # fmt: skip
ZONES = {name: timezone(timedelta(hours=hours)) for name, hours in _ZONE_HOURS.items()}


def utc(time: str | datetime) -> datetime:
    """An ISO 8601 text or a datetime as an aware UTC time. No zone means UTC."""
    if isinstance(time, datetime):
        return time.replace(tzinfo=UTC) if time.tzinfo is None else time.astimezone(UTC)
    try:  # a date and NumPy's times print as ISO 8601
        return utc(datetime.fromisoformat(str(time).strip().upper().removesuffix("UTC").rstrip()))
    except (ValueError, OverflowError):
        raise InputError(f"{time!r} is not a time; write it like 2017-01-11T18:00Z") from None


def iso(time: datetime) -> str:
    return utc(time).strftime(ISO_MINUTES)


def floor(time: datetime, hours: int = 1) -> datetime:
    """The start of the hour, or of the span of this many hours, counted from midnight."""
    return time.replace(hour=time.hour - time.hour % hours, minute=0, second=0, microsecond=0)


def now() -> datetime:
    """The one clock, which a test can set by replacing `clock`."""
    return datetime.fromtimestamp(clock(), UTC)


def latest_present() -> datetime:
    """Anything later is the future. Airports report some minutes before the hour."""
    return now() + timedelta(minutes=15)


def this_hour() -> datetime:
    """The time given to reports that carry none."""
    return floor(now())


def zone_or_offset(name: str) -> tzinfo | None:
    """The zone of a name such as Europe/Zurich, or of an offset such as -03:30 or UTC+2."""
    if offset := re.fullmatch(rf"(?i:UTC|GMT)? ?{UTC_OFFSET}", name.replace("\N{MINUS SIGN}", "-")):
        ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-ahead if offset[1] == "-" else ahead)
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(name)
    return None


def zone_named(name: str) -> tzinfo | None:
    """The zone that an abbreviation, an offset such as +05:30, or Europe/Zurich stands for."""
    return ZONES.get(name.lower()) or (zone_or_offset(name) if re.search("[-+/]", name) else None)


def standard_offset(zone: tzinfo, year: int) -> timedelta:
    """How far the zone is ahead of UTC without its summer time."""
    return min(zone.utcoffset(datetime(year, month, 1)) or timedelta() for month in (1, 7))
