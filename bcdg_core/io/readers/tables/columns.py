"""What the column names of a user's table mean."""

import re
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

from bcdg_core.base.settings.reading import ReadingSettings
from bcdg_core.base.times import UTC_OFFSET, ZONES, zone_named
from bcdg_core.base.units import convertible
from bcdg_core.io.readers.quantities import (
    QUANTITIES,
    scale_and_unit,
    scaled_unit,
    squeezed,
    unit_named,
    unit_spelled,
    with_scale_in_words,
)
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.tidy import DAY_ENDS

LOCAL, STANDARD = "local", "lst"  # zones that a name leaves open; the second has no summer time
EXTRA = "extra:"  # before the name of a column that the settings ask for, makes its field
SOUTH_OR_WEST = "degree south or west"  # the unit of a column that leaves out the minus signs
_BRACKETED = re.compile(r"([^(\[]+)[(\[](.*)[)\]]")
_OFFSET_IN_NAME = re.compile(rf"(?:utc|gmt) ?({UTC_OFFSET})(?!\d)", re.IGNORECASE)
_HEMISPHERE_IN_NAME = re.compile(r"(.+[\W_])([nsew]|north|south|east|west)\W*", re.IGNORECASE)
_DATE_PATTERN = re.compile(r"(?:yy|dd|mm|hh)[-/.: dhmsty]*", re.IGNORECASE)
_NAMES_A_ZONE = re.compile(r"[A-Z]{1,4}T|(?i:.*\blocal\b.*)")
_LONGEST_NAME = 40
TIME_PARTS = ("year", "month", "day", "hour", "minute")
TIMING = ("time", "date", "zone", *TIME_PARTS)  # the fields that together give a row's time

_THINGS_WITH_IDS = (
    "station stations site climate wmo ghcn coop buoy gauge location logger device sensor"
)
_IDS = " ".join(
    thing + key
    for thing in _THINGS_WITH_IDS.split()
    for key in ("id", "identifier", "code", "number", "no", "nr")
    if thing + key not in ("stationid", "siteid")
)
# Each field's usual names, squeezed. Where a table has several, the earliest here is read.
_LABELS = {
    "station": f"stationid stid stnid icao icaoid siteid {_IDS} station stn site id wmo wban",
    "name": "stationname sitename name",  # names the station where there is no id
    "start": "start startdate begin begindate from validfrom",  # of a place, in a list
    "end": "end enddate to until validto",
    "network": "network",
    "provider": "provider dataprovider",
    "doubted": "doubted",
    "aliases": "aliases",  # a logger's other names
    "surface": "surface",
    "weight": "weight",
    "zone": "timezone tz tzcd utcoffset gmtoffset timeoffset",
} | {column: squeezed(column) for column in DAY_ENDS.values()}
_TIMES = {
    "time": "time validtime valid datetime timestamp observationtime obstime obtime",
    "date": "date obsdate observationdate yyyymmdd",
    "cycle": "cycle cycletime runtime inittime referencetime forecastreferencetime",
    "year": "year yyyy yr yy",
    "month": "month mo mm mon",
    "day": "day dd da dy",
    "hour": "hour hh hr hhmm",
    "minute": "minute min mi mn",
}
_PLACES = {
    "lat": "lat latitude decimallatitude",
    "lon": "lon longitude long lng decimallongitude",
    "elevation": "elevation elev altitude alt stationelevation stationheight heightabovesealevel "
    "height",
    "wind_height": "windheight anemometerheight windsensorheight",
    "model_elevation": "modelelevation",  # of a forecast: the model's ground at the station
}
# An element is known by its own name; these are only its other names.
_SYNONYMS = {
    "temp": "temperature airtemp airtemperature temperature2m temp2m tair t2m tmp ta t",
    "dewpoint": "dewpointtemperature dewpointtemp dewpoint2m dewpt dew dwp dpt td2m td",
    "relative_humidity": "relativehumidity2m relhumidity relhum humidity relh rh",
    "max_temp": "maxtemperature maximumtemperature tempmax temperaturemax tmax maxt hightemp high",
    "min_temp": "mintemperature minimumtemperature tempmin temperaturemin tmin mint lowtemp low",
    "wind_speed": "windspeed10m meanwindspeed avgwindspeed windspd wspd wsp wind speed ws",
    "wind_dir": "winddirection windfromdirection winddirection10m wdir drct direction dir wd",
    "wind_gust": "windgustspeed windspeedofgust windgusts10m gustspeed maxgust wgust gust gst",
    "wind_u": "uwind eastwardwind u10 u",
    "wind_v": "vwind northwardwind v10 v",
    "sky_cover": "cloudcover cloudareafraction sky",
    "ceiling": "ceilingheight cig",
    "visibility": "visibilityinair vis vsby",
    "sea_level_pressure": "meansealevelpressure airpressureatsealevel pressuremsl mslp slp pmsl",
    "surface_pressure": "stationpressure stationlevelpressure stnpress surfaceairpressure psfc",
    "altimeter": "altimetersetting altim alti qnh",
    "precip01": "precip1h precip1hr precipitation1h hourlyprecipitation hourlyprecip rain1h",
    "precip24": "precip24h precip24hr precipitation24h dailyprecipitation dailyprecip dailyrain "
    "rain24h precipitationsum",
}
_MEASURES = _PLACES | {name: f"{squeezed(name)} {_SYNONYMS.get(name, '')}" for name in QUANTITIES}
_HEIGHTS = ("elevation", "wind_height", "model_elevation")
FIELD_UNITS = {"lat": "degree", "lon": "degree"} | dict.fromkeys(_HEIGHTS, "m")
FIELD_UNITS |= {name: quantity.unit for name, quantity in QUANTITIES.items()}
FIELD_COLUMNS = {"lat": "lat", "lon": "lon"} | {name: f"{name}_m" for name in _HEIGHTS}
FIELD_COLUMNS |= {name: quantity.column for name, quantity in QUANTITIES.items()}
_ZONE_WORDS = (
    {"": None, LOCAL: LOCAL, "localtime": LOCAL, "lt": LOCAL}
    | {name: name for name in ZONES}
    | dict.fromkeys((STANDARD, "localstandard", "localstandardtime", "standard"), STANDARD)
)


class Column(NamedTuple):
    position: int
    name: str  # as the file spells it
    field: str
    unit: str | None  # for a time, its zone
    rank: int  # among the field's names


def _index(fields: dict[str, str]) -> dict[str, tuple[str, int]]:
    return {
        name: (field, rank)
        for field, names in fields.items()
        for rank, name in enumerate(names.split())
    }


_LABEL_NAMES, _TIME_NAMES, _MEASURE_NAMES = map(_index, (_LABELS, _TIMES, _MEASURES))


def recognized_columns(names: Sequence[str], source: Source) -> list[Column]:
    """Every column that has a meaning, with the units that the name or the settings give."""
    settings = source.settings
    renamed = {squeezed(old): new for old, new in settings.columns.items()}
    extra = {squeezed(name): name for name in settings.extra_columns}
    columns = []
    for position, name in enumerate(names):
        new = renamed and _set_for(name, renamed)
        asked = extra and _set_for(new or name, extra)
        if asked and asked not in FIELD_COLUMNS.values():
            columns.append(Column(position, name, EXTRA + asked, None, -1))
        elif meaning := _meaning(new or name):
            field, rank, unit = meaning
            if new and not unit and (with_own := _meaning(new + name[len(_stem(name)) :])):
                unit = with_own[2]
            if field in FIELD_UNITS:
                unit = unit or _unit_in_settings(name, field, source)
            columns.append(Column(position, name, field, unit, -1 if new else rank))
    return columns


def unmatched_settings(headers: Collection[Sequence[str]], settings: ReadingSettings) -> list[str]:
    """A line for each entry of `units` and `columns` that is probably misspelt."""
    names = {
        squeezed(each) for header in headers for name in header for each in (name, _stem(name))
    }
    extra = set(map(squeezed, settings.extra_columns))
    lines = [
        f"reading.units.{key} is neither an element nor the name of a column"
        for key in settings.units
        if squeezed(key) not in names and field_of(key) not in FIELD_UNITS
    ]
    for old, new in settings.columns.items():
        if squeezed(old) not in names:
            lines.append(f"reading.columns names {old!r}, but no table has that column")
        elif not field_of(new) and squeezed(_stem(new)) not in extra:
            lines.append(f"reading.columns makes {old!r} {new!r}, which bcdg does not know")
    return lines if headers else []


def field_of(name: str) -> str | None:
    meaning = _meaning(name)
    return meaning and meaning[0]


def has_unit(name: str) -> bool:
    meaning = _meaning(name)
    return bool(meaning and meaning[2])


def is_label(name: str) -> bool:
    """Whether a column names a station or a time, and so is text even if it looks like numbers."""
    return field_of(name) in ("station", "name", "time", "date", "cycle", "zone", "aliases")


def _stem(name: str) -> str:
    """Without the last brackets, which hold the unit. Others may hold a subscript."""
    return re.sub(r"[(\[][^(\[]*$", "", name)


def _set_for(name: str, setting: dict[str, str]) -> str | None:
    """A setting may name a column with or without the unit that follows it in brackets."""
    return setting.get(squeezed(name)) or setting.get(squeezed(_stem(name)))


@lru_cache(maxsize=8192)
def _meaning(name: str) -> tuple[str, int, str | None] | None:
    """The field, the name's rank among the field's names, and the unit."""
    if len(name) > _LONGEST_NAME * 3:
        return None
    name = with_scale_in_words(re.sub(r"\bunit\s*=", "", name))
    if offset := _OFFSET_IN_NAME.search(name):
        time = _TIME_NAMES.get(squeezed(name.replace(offset[0], "")) or "time")
        return time and (*time, offset[1])
    if side := _HEMISPHERE_IN_NAME.fullmatch(name):
        known = _squeezed_meaning(squeezed(side[1]))
        if known and known[0] in ("lat", "lon"):
            return *known[:2], SOUTH_OR_WEST if side[2][0] in "SsWw" else "degree"
    parts = _BRACKETED.fullmatch(name)
    if parts and (known := _meaning(parts[1])):
        field, rank, unit = known
        if unit == "degree":
            return field, rank, _unit_of(field, squeezed(parts[2])) or unit
        if field in _TIMES and _DATE_PATTERN.fullmatch(parts[2]):
            return known
        if field in _TIMES and zone_named(parts[2]):
            return field, rank, parts[2]
        if field in _TIMES and _ZONE_WORDS.get(squeezed(parts[2])) == STANDARD:
            return field, rank, STANDARD
        if field in _TIMES and _NAMES_A_ZONE.fullmatch(parts[2]):
            return field, rank, LOCAL
        spelled = field in FIELD_UNITS and _unit_of(field, squeezed(parts[2].replace("/", "per")))
        if spelled and not unit:
            return field, rank, spelled
        if unit:
            # It stands twice, as in "elevation_m (m)". Run together, that would be millimetres.
            return known if unit in (unit_named(parts[2]), squeezed(parts[2])) else None
    return _squeezed_meaning(squeezed(name))


def _squeezed_meaning(name: str) -> tuple[str, int, str | None] | None:
    if name in _LABEL_NAMES:
        return *_LABEL_NAMES[name], None
    if name in ("utc", "gmt", STANDARD):
        return "time", len(_TIME_NAMES), name
    for cut in range(min(len(name), _LONGEST_NAME), 0, -1):
        stem, ending = name[:cut], name[cut:]
        if stem in _TIME_NAMES and ending in _ZONE_WORDS:
            return *_TIME_NAMES[stem], _ZONE_WORDS[ending]
        if ending in _TIME_NAMES and stem in _ZONE_WORDS:
            return *_TIME_NAMES[ending], _ZONE_WORDS[stem]
        if stem in _MEASURE_NAMES:
            field, rank = _MEASURE_NAMES[stem]
            unit = _unit_of(field, ending)
            if unit or not ending:
                return field, rank, unit
    return None


def _unit_of(field: str, ending: str) -> str | None:
    """The unit that the end of a column's name spells, if the field can have it."""
    if not ending:  # angles are in degrees everywhere, so that is no guess
        return "degree" if FIELD_UNITS[field] == "degree" else None
    unit = unit_spelled(ending) or ""
    if (field, unit) == ("elevation", "inch"):  # alt_in is an altimeter setting
        return None
    return unit if _can_have(field, unit) else None


def _can_have(field: str, unit: str) -> bool:
    return convertible(scale_and_unit(unit)[1], FIELD_UNITS[field])


def _unit_in_settings(name: str, field: str, source: Source) -> str | None:
    units = {squeezed(key): unit for key, unit in source.settings.units.items()}
    spelling = units.get(squeezed(name)) or units.get(squeezed(field))
    if spelling is None:
        return None
    unit = scaled_unit(spelling)
    if unit is None or not _can_have(field, unit):
        raise source.error(
            f"reading.units gives {name} the unit {spelling!r}, which it cannot have"
        )
    return unit
