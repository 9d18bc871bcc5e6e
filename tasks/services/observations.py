"""Where observations are to be had, and the lists that place stations and their anemometers."""

import json
import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pydantic import SecretStr

from bcdg_core.base.errors import InputError
from bcdg_core.base.times import HOUR
from bcdg_core.grids.geometry import Box
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.station_lists import is_station_list, station_lists_in
from bcdg_core.runs.layout import STATION_LISTS
from tasks.services import bodies
from tasks.services.client import Absent, DownloadError, Place, Stale, Transient
from tasks.services.raw_files import REFRESH, RawFile, Store

_MINUTE = timedelta(minutes=1)
_COMPLETE_AFTER = timedelta(hours=3)  # MADIS files fill for a little over two hours
_MADIS_CURRENT_FOR = timedelta(days=5)
_SNAPSHOT_REACH = timedelta(minutes=90)  # how long a report stays among "the latest"
_FOUND, _NONE_FOUND = 1, 2  # Synoptic's response codes
_SYNOPTIC_VARIABLES = (
    "air_temp,dew_point_temperature,relative_humidity,wind_speed,wind_direction,wind_gust,"
    "sea_level_pressure,pressure,altimeter,precip_accum_one_hour"
)


def iem(hour: datetime) -> RawFile:
    """Every METAR within half an hour of the hour."""
    query = {
        "data": "all",
        "sts": f"{hour - HOUR / 2:%Y-%m-%dT%H:%M:%SZ}",
        "ets": f"{hour + HOUR / 2 + _MINUTE:%Y-%m-%dT%H:%M:%SZ}",
        "tz": "UTC",
        "format": "onlycomma",
        "latlon": "yes",
        "elev": "yes",
        "missing": "M",
        "report_type": [3, 4],  # routine and special, without the five-minute data
    }

    def check(body: bytes) -> None:
        table = bodies.lines(body, b"station,valid")
        _require_hours(table, [hour - HOUR, hour], "%Y-%m-%d %H:")

    def fetch(store: Store) -> bytes:
        return store.client.fetch(Place("iem", "iem"), check, query=query)

    return RawFile(f"iem/asos_{hour:%Y%m%d_%H%M}.csv", fetch, hour + _COMPLETE_AFTER)


def madis(kind: str, hour: datetime) -> RawFile:
    current, archived = Place("madis", f"madis_{kind}"), Place("madis", f"madis_{kind}_archive")

    def fetch(store: Store) -> bytes:
        recent = store.now - hour < _MADIS_CURRENT_FOR
        likely, other = (current, archived) if recent else (archived, current)
        try:
            return store.client.fetch(likely, bodies.check_netcdf, hour)
        except Absent:
            if store.now < hour + _COMPLETE_AFTER:
                raise
            return store.client.fetch(other, bodies.check_netcdf, hour)

    return RawFile(f"madis/{kind}_{hour:%Y%m%d_%H%M}.nc.gz", fetch, hour + _COMPLETE_AFTER)


class _TooMany(DownloadError):
    """Synoptic will not send so many stations and hours in one reply."""


def synoptic(hour: datetime, window: timedelta, box: Box, token: SecretStr) -> RawFile:
    """Every report within the window on either side of the hour, with Synoptic's own flags."""
    query = {
        "start": f"{hour - window:%Y%m%d%H%M}",
        "end": f"{hour + window:%Y%m%d%H%M}",
        "vars": _SYNOPTIC_VARIABLES,
        "complete": 1,  # with the name of each station's network
        "hfmetars": 0,  # the airports' five-minute values, in whole degrees, would oust METARs
        "qc": "on",
        "qc_checks": "synopticlabs",
        "qc_flags": "on",
        "qc_remove_data": "off",  # a storm fails such checks too, so the analysis decides
    }
    secret = token.get_secret_value().strip()

    def parsed(body: bytes) -> dict[str, Any]:  # a reply may quote its request
        return _synoptic_reply(body.replace(secret.encode(), b"***"))

    def replies(store: Store, part: Box) -> list[dict[str, Any]]:
        asked = query | {"token": secret, "bbox": ",".join(f"{edge:g}" for edge in part)}
        try:
            return [parsed(store.client.fetch(Place("synoptic", "synoptic"), parsed, query=asked))]
        except _TooMany:
            if not (halves := _halves(part)):
                raise
        return [reply for half in halves for reply in replies(store, half)]

    def fetch(store: Store) -> bytes:
        parts = replies(store, box)
        if not (found := [each for each in parts if each["SUMMARY"]["RESPONSE_CODE"] == _FOUND]):
            raise DownloadError("Synoptic has no station here, or none that your plan covers")
        stations = {each.get("STID"): each for part in found for each in part.get("STATION", ())}
        units = {name: unit for part in found for name, unit in part.get("UNITS", {}).items()}
        return json.dumps(found[0] | {"STATION": [*stations.values()], "UNITS": units}).encode()

    part = f"{window // _MINUTE}min_box{'_'.join(f'{edge:g}' for edge in box)}"
    return RawFile(f"synoptic/{hour:%Y%m%d_%H%M}_{part}.json", fetch, hour + _COMPLETE_AFTER)


def _halves(box: Box) -> list[Box]:
    """Cut across its longer side, unless it is already too small to be the cause of a refusal."""
    west, south, east, north = box
    if max(east - west, north - south) <= 1:
        return []
    if east - west > north - south:
        return [box._replace(east=(west + east) / 2), box._replace(west=(west + east) / 2)]
    return [box._replace(north=(south + north) / 2), box._replace(south=(south + north) / 2)]


def _synoptic_reply(body: bytes) -> dict[str, Any]:
    try:
        reply = json.loads(bodies.text(body, b"SUMMARY"))
        code, message = reply["SUMMARY"]["RESPONSE_CODE"], reply["SUMMARY"].get("RESPONSE_MESSAGE")
    except (ValueError, KeyError, TypeError):
        raise Transient("the JSON is cut off, or is not Synoptic's") from None
    if code in (_FOUND, _NONE_FOUND):
        return reply
    # It says 403 to a call that overlaps another.
    fault = {-1: _TooMany, 403: Transient}.get(code, DownloadError)
    raise fault(f"Synoptic answered {str(message)[:200]!r}")


def latest_metars(store: Store) -> bytes:
    def check(body: bytes) -> None:
        table = bodies.text(body, b"raw_text,")
        _require_hours(table, [store.now - HOUR, store.now], "%Y-%m-%dT%H:")

    return store.client.fetch(Place("aviationweather", "aviationweather"), check)


def latest_buoys(store: Store) -> bytes:
    def check(body: bytes) -> None:
        table = bodies.lines(body, b"#STN")
        _require_hours(table, [store.now - HOUR, store.now], " %Y +%m +%d +%H ")

    return store.client.fetch(Place("ndbc", "ndbc"), check)


def snapshots(
    pattern: str, fetch: Callable[[Store], bytes], hour: datetime, folder: Path, now: datetime
) -> list[RawFile]:
    """Copies of a file of latest reports: those kept from around the hour, and one of now.

    A later report displaces the one that we want, so no copy ever replaces another. `pattern` is
    the name with `strftime` codes for the minute of the copy.
    """
    start, end = hour - HOUR, hour + _SNAPSHOT_REACH
    minutes = (start + n * _MINUTE for n in range((end - start) // _MINUTE + 1))
    taken = [minute for minute in minutes if (folder / f"{minute:{pattern}}").is_file()]
    if hour <= now <= end and (not taken or now - taken[-1] >= REFRESH):
        taken.append(now)
    return [RawFile(f"{time:{pattern}}", fetch, final=start) for time in taken]


def _require_hours(table: bytes, hours: list[datetime], pattern: str) -> None:
    if not any(re.search(f"{hour:{pattern}}".encode(), table) for hour in hours):
        raise Stale(f"empty or stale: no report since {hours[0]:%Y-%m-%dT%H:00Z}")


_NEVER = datetime.max.replace(tzinfo=UTC)
_LISTS_LAST = timedelta(days=7)


def _station_list(title: str, name: str, place: Place) -> RawFile:
    """A run does without one that is not there, since the airports' positions come with bcdg."""

    def fetch(store: Store) -> bytes:
        return store.client.fetch(place, _check_list)

    path = f"{STATION_LISTS}/{name}"
    return RawFile(path, fetch, _NEVER, optional=True, title=title, refresh=_LISTS_LAST)


def _check_list(body: bytes) -> None:
    """With the reader itself: a list that was kept and cannot be read would degrade every run."""
    with TemporaryDirectory() as folder:
        (path := Path(folder, "list")).write_bytes(body)
        source = Source(path)
        try:
            is_whole = is_station_list(source) and station_lists_in(source) and not source.faults
        except InputError:
            is_whole = False
    if not is_whole:
        raise Transient("not a whole list of stations")


AIRPORTS = _station_list(
    "airport list", "aviationweather.json.gz", Place("aviationweather", "aviationweather_stations")
)
BUOYS = _station_list("buoy list", "ndbc.xml", Place("ndbc", "ndbc_stations"))
ANEMOMETERS = tuple(
    _station_list(
        f"{kind} heights", f"ndbc_{kind}_heights.txt", Place("ndbc", f"ndbc_{kind}_heights")
    )
    for kind in ("buoy", "coastal", "partner")
)
