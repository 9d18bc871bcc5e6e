"""Single messages out of NOAA's large GRIB2 files, found through the `.idx` beside each."""

import re
from collections.abc import Collection
from datetime import datetime
from functools import partial

from bcdg_core.base.settings.download import DownloadSettings
from bcdg_core.base.times import HOUR
from tasks.services import bodies
from tasks.services.client import Absent, Client, DownloadError, Place
from tasks.services.store import RawFile, Store

HRRR, HRRR_ALASKA = Place("hrrr", "hrrr"), Place("hrrr", "hrrr_alaska")
GFS, _GFS_WINDS = Place("gfs", "gfs"), Place("gfs", "gfs_winds")
_RTMA = Place("rtma", "rtma")
_RTMA_AREAS = {"alaska": "ak", "hawaii": "hi", "puertorico": "pr", "guam": "gu"}

_INDEX_LINE = re.compile(r"^[\d.]+:(\d+):d=\d+:(.*)", re.MULTILINE)

# Pressure in hPa, and the height in metres that the level has even in very cold air
_LEVELS = {1000: 0, 950: 300, 900: 700, 850: 1100, 800: 1500, 700: 2500}
_LEVELS |= {600: 3600, 500: 4800, 400: 6300, 300: 8200, 200: 10800}


def gfs_winds(
    cycle: datetime, valid: datetime, top_m: float, otherwise: RawFile | None = None
) -> RawFile:
    """Winds and heights over the whole globe, on the pressure levels up to one above `top_m`."""
    top = max((level for level, height in _LEVELS.items() if height > top_m), default=200)
    levels = [level for level in _LEVELS if level >= min(top, 850)]
    fields = [f"{name}:{level} mb:" for level in levels for name in ("HGT", "UGRD", "VGRD")]
    lead = (valid - cycle) // HOUR

    def fetch(store: Store) -> bytes:
        return model_messages(store.client, _GFS_WINDS, cycle, lead, fields)

    name = f"gfs/gfs.{cycle:%Y%m%d.t%Hz}.f{lead:03}.to{levels[-1]}hPa.grib2"
    # It is whole, or not there at all.
    return RawFile(name, fetch, final=cycle, otherwise=otherwise, title="gfs winds")


def model_messages(
    client: Client,
    model: Place,
    cycle: datetime,
    lead: int,
    needed: Collection[str],
    if_listed: Collection[str] = (),
) -> bytes:
    """Some messages of a model's forecast for `lead` hours, as one GRIB2 file.

    Each is the first whose `NAME:level:time:` in the index starts as a regular expression says.
    """
    get = partial(_messages, client, needed, if_listed)
    return client.first_found(model, get, cycle, lead=lead)


def noaa_terrain(area: str, settings: DownloadSettings) -> bytes:
    """The terrain of NOAA's RTMA, as one GRIB2 message."""
    try:
        with Client(settings) as client:
            get = partial(_messages, client, ["HGT:surface:"], ())
            return client.first_found(_RTMA, get, area=_RTMA_AREAS[area])
    except DownloadError as error:
        raise DownloadError(
            f"NOAA's terrain cannot be had ({error}); give an elevation model with --terrain FILE"
        ) from None


def _messages(
    client: Client, needed: Collection[str], if_listed: Collection[str], base: str, path: str
) -> bytes:
    index = client.get(base, f"{path}.idx", partial(bodies.text, holding=b":d="))
    entries = [(int(start), rest) for start, rest in _INDEX_LINE.findall(index.decode("latin-1"))]
    wanted = set()
    for field in (*needed, *if_listed):
        if starts := [start for start, rest in entries if re.match(field, rest)]:
            wanted.add(starts[0])
        elif field in needed:
            raise Absent(f"{base}/{path}.idx: it lists no {field.rstrip(':')}")
    ranges = _byte_ranges(wanted, {start for start, _ in entries})
    return b"".join(client.get(base, path, bodies.check_grib, byte_range=part) for part in ranges)


def _byte_ranges(wanted: set[int], all_starts: set[int]) -> list[str]:
    """One range for each unbroken run of wanted messages. The file's last one has no end."""
    ranges, run_start = [], None
    for start in sorted(all_starts):
        if start in wanted and run_start is None:
            run_start = start
        elif start not in wanted and run_start is not None:
            ranges.append(f"{run_start}-{start - 1}")
            run_start = None
    return ranges if run_start is None else [*ranges, f"{run_start}-"]
