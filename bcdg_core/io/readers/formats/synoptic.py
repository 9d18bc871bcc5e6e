"""Synoptic (MesoWest) JSON, from the services latest, nearesttime and timeseries."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pandas as pd

from bcdg_core.base.reports import Network
from bcdg_core.base.units import convert, convertible
from bcdg_core.io.readers.format import Format, no_reports
from bcdg_core.io.readers.quantities import QUANTITIES, add_doubt, unit_named
from bcdg_core.io.readers.routine import mark
from bcdg_core.io.readers.skipped import NO_VALUES
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.tables.timestamps import parse_times
from bcdg_core.io.readers.tables.values import number

_ELEMENTS = {
    "air_temp": "temp",
    "dew_point_temperature": "dewpoint",
    "relative_humidity": "relative_humidity",
    "wind_speed": "wind_speed",
    "wind_direction": "wind_dir",
    "wind_gust": "wind_gust",
    "visibility": "visibility",
    "sea_level_pressure": "sea_level_pressure",
    "pressure": "surface_pressure",
    "altimeter": "altimeter",
    "precip_accum_one_hour": "precip01",
}
# A request chooses one unit for all temperatures and one for all speeds, and no others.
_UNIT_LIKE = {
    "dew_point_temperature": "air_temp",
    "wind_gust": "wind_speed",
    "sea_level_pressure": "pressure",
}
_USUAL_UNITS = {"wind_direction": "degrees", "relative_humidity": "%"}
# A final d marks a value that the service derived. It sorts after the sensor's own.
_SENSOR = re.compile(r"(\w+)_(?:value|set)_\d+d?")
_TOP_KEYS = re.compile(r'\A\s*\{.*"(?:STATION|SUMMARY|UNITS)"\s*:', re.DOTALL)
_SUCCESS = 1
_RANGE_CHECK = 1  # the one flag that rejects a value; the others question it
_AIRPORTS = "1"  # Synoptic's number for the ASOS and AWOS network


def read(source: Source) -> pd.DataFrame:
    reply = source.json()
    summary, stations = _table(reply, "SUMMARY"), reply.get("STATION")
    if number(summary.get("RESPONSE_CODE", _SUCCESS)) != _SUCCESS:
        raise source.error(f"Synoptic answered {str(summary.get('RESPONSE_MESSAGE'))[:100]!r}")
    stations = stations if isinstance(stations, list) else []
    rows = [row for each in stations if isinstance(each, dict) for row in _rows(each, source)]
    source.check_rows(len(rows))
    table = pd.DataFrame(rows) if rows else no_reports()
    with source.named_in_errors():
        table["time"] = parse_times(table["time"])
    airports = table["network"] == Network.METAR
    table["five_minute"] = airports & (table["time"].dt.minute % 5 == 0)
    table = mark(table, pd.Series("", table.index), airports)
    for name in table.filter(like=" doubted"):
        add_doubt(table, name.split()[0], table.pop(name).eq(True))
    units = _USUAL_UNITS | _table(reply, "UNITS")
    for variable in table.columns.intersection(list(_ELEMENTS)):
        spelling = units.get(variable) or units.get(_UNIT_LIKE.get(variable, ""))
        quantity, unit = QUANTITIES[_ELEMENTS[variable]], unit_named(str(spelling))
        values = table.pop(variable)
        if unit and convertible(unit, quantity.unit):
            table[quantity.column] = convert(values, unit, quantity.unit)
        else:
            source.faults.append(f"UNITS gives {variable} no known unit ({spelling!r})")
    return table


def _rows(station: dict[str, Any], source: Source) -> list[dict[str, Any]]:
    name, network = (str(station.get(key) or "") for key in ("STID", "MNET_ID"))
    # Only a reply with complete metadata names the network. Any other gives its number.
    provider = str(station.get("SHORTNAME") or (network and f"Synoptic {network}"))
    place = {
        "station": name,
        "network": (Network.METAR if network == _AIRPORTS else Network.MESONET).value,
        "provider": "" if network == _AIRPORTS else provider,
        "lat": number(station.get("LATITUDE")),
        "lon": number(station.get("LONGITUDE")),
        # In feet, even where the observations are metric.
        "elevation_m": round(convert(number(station.get("ELEVATION")), "ft", "m"), 1),
    }
    by_time: dict[str, dict[str, Any]] = defaultdict(dict)
    for variable, time, value, flags in _observations(station):
        if value is None:
            continue
        element = _ELEMENTS[variable]
        failed = _RANGE_CHECK in map(number, flags if isinstance(flags, list) else [flags])
        if failed or math.isnan(number(value)):
            column = QUANTITIES[element].column
            cause = "failed Synoptic's quality control" if failed else "cannot be read"
            source.skipped.one(f"{column} {cause}", station=name, column=column, found=str(time))
        elif variable not in (values := by_time[str(time)]):
            values[variable] = number(value)
            values[f"{element} doubted"] = bool(flags)
    if not by_time:
        source.skipped.one(NO_VALUES, station=name)
    return [place | {"time": time} | values for time, values in by_time.items()]


def _observations(station: dict[str, Any]) -> Iterator[tuple[str, Any, Any, Any]]:
    """Variable, time, value and flags. The first sensor comes first."""
    observations = _table(station, "OBSERVATIONS")
    times = observations.get("date_time")
    for key, content in sorted(observations.items()):
        sensor = _SENSOR.fullmatch(key)
        if sensor is None or sensor[1] not in _ELEMENTS:
            continue
        if isinstance(content, dict):
            check = _table(content, "qc")
            flags = check.get("qc_flags") or check.get("status") == "failed"
            yield sensor[1], content.get("date_time"), content.get("value"), flags
        elif isinstance(content, list) and isinstance(times, list) and len(times) == len(content):
            flags = _table(station, "QC").get(key)
            if not isinstance(flags, list) or len(flags) != len(times):
                flags = [None] * len(times)
            for time, value, flag in zip(times, content, flags, strict=True):
                yield sensor[1], time, value, flag
        else:  # such as a series whose values cannot be matched with its times
            yield sensor[1], None, content and "garbled", []


def _table(parent: dict[str, Any], key: str) -> dict[str, Any]:
    child = parent.get(key)
    return child if isinstance(child, dict) else {}


FORMAT = Format("synoptic", lambda source: _TOP_KEYS.match(source.head_text), read)
