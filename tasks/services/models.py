"""The messages that a run needs of a model, cut out of NOAA's files by the `.idx` beside each.

As a background, the HRRR serves where and as long as it reaches, and the GFS elsewhere, later, and
in its place. A run is whole without either, so none is waited for.
"""

import re
import zlib
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial

from bcdg_core.analysis import analysis_settings
from bcdg_core.analysis.background.footprint import coverage
from bcdg_core.analysis.consistency import needs
from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.settings import Settings
from bcdg_core.base.settings.download import DownloadSettings
from bcdg_core.base.times import HOUR, floor
from bcdg_core.grids import Geometry, Grid
from bcdg_core.products import Product
from tasks.services import bodies
from tasks.services.client import Absent, Client, DownloadError, Place
from tasks.services.raw_files import RawFile, Store, Supply

_GFS_WINDS = Place("gfs", "gfs_winds")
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
        return _model_messages(store.client, _GFS_WINDS, cycle, lead, fields)

    name = f"gfs/gfs.{cycle:%Y%m%d.t%Hz}.f{lead:03}.to{levels[-1]}hPa.grib2"
    # It is whole, or not there at all.
    return RawFile(name, fetch, final=cycle, otherwise=otherwise, title="gfs winds")


def _model_messages(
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


# Lines of the index, for each value of `Element.in_models`
_WIND = ("UGRD:10 m above ground:", "VGRD:10 m above ground:")
_MESSAGES = {
    "temp": ("TMP:2 m above ground:",),
    "dewpoint": ("DPT:2 m above ground:",),
    **dict.fromkeys(("speed", "u", "v"), _WIND),
    "gust": ("GUST:surface:",),
    "cloud": (r"TCDC:entire atmosphere[^:]*:(anl|\d+ hour fcst):",),
    "ceiling": ("HGT:cloud ceiling:",),
    "visibility": ("VIS:surface:",),
    "precipitation": ("APCP:surface:0-",),  # since the cycle
    "sea_level_pressure": ("(PRMSL|MSLMA):mean sea level:",),
}
_FORECAST_ONLY = {"precip01": "precipitation", "sea_level_pressure": "sea_level_pressure"}
_TERRAIN, _LAND = "HGT:surface:", "LAND:surface:"
_LEAST_COVERAGE = 1 / 3
_LAST_THREE_HOURLY = 72  # of a background's steps
_LAST_HOURLY = 120  # of the GFS's own


@dataclass(frozen=True)
class _Model:
    name: str
    place: Place
    cycle_hours: int
    delay: timedelta  # until a cycle's files have arrived
    older_cycles: int  # that are tried when it is late
    geometry: Geometry | None = None  # None for the whole globe

    def newest_cycle(self, time: datetime, product: Product) -> datetime:
        return floor(min(time, time + product.delay - self.delay), self.cycle_hours)

    def last_lead(self, cycle: datetime) -> int:
        if self.geometry is None:
            return 384
        return 18 if cycle.hour % 6 else 48


_GFS = _Model("gfs", Place("gfs", "gfs"), 6, timedelta(hours=4, minutes=40), 1)
_HRRRS = (
    _Model(
        "hrrr",
        Place("hrrr", "hrrr"),
        1,
        timedelta(minutes=80),
        2,
        Geometry("lambert", 38.5, -97.5, 21.138123, -122.719528, 1059, 1799, 3000.0),
    ),
    _Model(
        "hrrrak",
        Place("hrrr", "hrrr_alaska"),
        3,
        timedelta(minutes=80),
        1,
        Geometry("polar", 60.0, -135.0, 41.612949, -174.882874, 919, 1299, 3000.0),
    ),
)


def background_sources(
    product: Product, time: datetime, grid: Grid, settings: Settings
) -> list[Supply]:
    """The files for a run's valid times. Those between them are interpolated."""
    if not (elements := _guided_elements(product, settings)):
        return []
    messages, hrrr = _messages_of(each.in_models for each in elements), _hrrr_over(grid, settings)
    gfs = [_GFS] if "gfs" in settings.download.sources else []

    def files(valid_times: list[datetime], *preferred: _Model) -> list[RawFile]:
        choices = (_choices(preferred, product, time, valid) for valid in valid_times)
        return [_first_of(each, messages) for each in choices if each]

    times = _valid_times(product, time, product.hours(settings.max_hours))
    if hrrr is None:
        return [Supply("gfs", files(times, *gfs))]
    cycle = hrrr.newest_cycle(time, product)
    end = cycle + hrrr.last_lead(cycle) * HOUR
    early = [valid for valid in times if valid <= end]
    # The first GFS files overlap, so that the period of a sum or an extreme lies within one model.
    overlap = max(element.period_hours for element in elements) * HOUR
    later = [valid for valid in times if valid >= early[-1] - overlap] if times[-1] > end else []
    return [Supply("hrrr", files(early, hrrr, *gfs)), Supply("gfs", files(later, *gfs))]


def model_cycle(product: Product, time: datetime, grid: Grid, settings: Settings) -> list[Supply]:
    """Every step of the newest cycle that was there at `time`, or else of the one before.

    The GFS reaches furthest. The HRRR serves only in its place, with its long cycles.
    """
    model = _GFS if "gfs" in settings.download.sources else _hrrr_over(grid, settings) or _GFS
    asked = (settings.element(name) for name in _needed(product, settings))
    messages = _messages_of(each.in_models or _FORECAST_ONLY.get(each.name) for each in asked)
    hours = product.hours(settings.max_hours)

    def steps(cycle: datetime, stand_in: Supply | None = None) -> Supply:
        last = min((time - cycle) // HOUR + hours, model.last_lead(cycle))
        leads = [*range(min(last, _LAST_HOURLY) + 1), *range(_LAST_HOURLY + 3, last + 3, 3)]
        leads.sort(key=lambda lead: lead != (time - cycle) // HOUR + 1)  # the run's first step
        first, *others = (_first_of([(model, cycle, lead)], messages) for lead in leads)
        wanted = [replace(first, optional=bool(stand_in)), *others]
        return Supply("gfs" if model is _GFS else "hrrr", wanted, stand_in, is_one_piece=True)

    # The GFS's first step comes after three and a half hours, and its last two hours later.
    wait = 3.6 * HOUR + 2 * HOUR * hours / 384 if model is _GFS else 2 * HOUR
    newest = floor(time - wait, 6)
    return [steps(newest, stand_in=steps(newest - 6 * HOUR))]


def _hrrr_over(grid: Grid, settings: Settings) -> _Model | None:
    over_the_grid = (m for m in _HRRRS if coverage(m.geometry, grid) >= _LEAST_COVERAGE)
    return next(over_the_grid, None) if "hrrr" in settings.download.sources else None


def _needed(product: Product, settings: Settings) -> set[str]:
    return {
        need for name in product.select(settings.elements, settings.own) for need in needs(name)
    }


def _messages_of(quantities: Iterable[str | None]) -> list[str]:
    return sorted({line for each in quantities if each for line in _MESSAGES[each]})


def _guided_elements(product: Product, settings: Settings) -> list[Element]:
    """The elements of the run that take a background."""
    names = _needed(product, settings)
    return [
        element
        for name, element in ELEMENTS.items()
        if name in names
        and element.in_models
        and analysis_settings(element, settings.preset, settings.analysis.get(name)).background
    ]


def _valid_times(product: Product, time: datetime, last_hour: int) -> list[datetime]:
    """Every third hour, and every sixth after three days.

    A run that starts from observations has each of its first hours, to carry on from the analysis.
    """
    if "observations" in product.downloads:
        hours = [0, 1, *range(2, _LAST_THREE_HOURLY, 3)]
    else:
        hours = [*range(3, _LAST_THREE_HOURLY, 3), *range(_LAST_THREE_HOURLY, last_hour + 6, 6)]
    last = min(hour for hour in hours if hour >= last_hour)
    return [time + hour * HOUR for hour in hours if hour <= last]


def _choices(
    preferred: tuple[_Model, ...], product: Product, time: datetime, valid: datetime
) -> list[tuple[_Model, datetime, int]]:
    """Each model, cycle and lead that gives the valid time, best first."""
    return [
        (model, cycle, lead)
        for model in preferred
        for age in range(model.older_cycles + 1)
        for cycle in [model.newest_cycle(time, product) - age * model.cycle_hours * HOUR]
        if (lead := (valid - cycle) // HOUR) <= model.last_lead(cycle)
    ]


def _first_of(choices: list[tuple[_Model, datetime, int]], messages: list[str]) -> RawFile:
    (model, cycle, lead), *others = choices

    def fetch(store: Store) -> bytes:
        wanted = [_TERRAIN], [_LAND, *messages]
        return _model_messages(store.client, model.place, cycle, lead, *wanted)

    which = f"{zlib.crc32(' '.join(messages).encode()):08x}"  # other elements need another file
    name = f"{model.place.service}/{model.name}.{cycle:%Y%m%d.t%Hz}.f{lead:03}.{which}.grib2"
    otherwise = _first_of(others, messages) if others else None
    return RawFile(name, fetch, final=cycle, optional=True, otherwise=otherwise)
