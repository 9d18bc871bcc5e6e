"""Times are aware and in UTC everywhere; this is where they become so."""

from datetime import UTC, datetime, timedelta
from time import time as clock

from bcdg_core.base.errors import InputError

HOUR = timedelta(hours=1)
ISO_MINUTES = "%Y-%m-%dT%H:%MZ"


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
