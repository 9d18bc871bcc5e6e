"""The lists that say where stations are, and how high their anemometers stand.

Bulletins of forecasts give only the stations' names. A run does without a list that cannot be had,
since the airports' positions come with bcdg.
"""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from bcdg_core.base.errors import InputError
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.station_lists import is_station_list, station_lists_in
from bcdg_core.runs.layout import STATION_LISTS
from tasks.services.client import Place, Transient
from tasks.services.store import RawFile, Store

_NEVER = datetime.max.replace(tzinfo=UTC)
_REFRESH = timedelta(days=7)


def _kept(title: str, name: str, place: Place) -> RawFile:
    def fetch(store: Store) -> bytes:
        return store.client.fetch(place, _check)

    path = f"{STATION_LISTS}/{name}"
    return RawFile(path, fetch, _NEVER, optional=True, title=title, refresh=_REFRESH)


def _check(body: bytes) -> None:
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


AIRPORTS = _kept(
    "airport list", "aviationweather.json.gz", Place("aviationweather", "aviationweather_stations")
)
BUOYS = _kept("buoy list", "ndbc.xml", Place("ndbc", "ndbc_stations"))
ANEMOMETERS = tuple(
    _kept(f"{kind} heights", f"ndbc_{kind}_heights.txt", Place("ndbc", f"ndbc_{kind}_heights"))
    for kind in ("buoy", "coastal", "partner")
)
