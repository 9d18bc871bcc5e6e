"""`bcdg point`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from bcdg_cli.options import ArchiveOptions
from bcdg_cli.outputs import reporting, say
from bcdg_core.base.errors import InputError
from bcdg_core.base.units import UnitSystem

if TYPE_CHECKING:
    from collections.abc import Iterable

    import pandas as pd


@reporting()
def point(
    run: Path,
    lat: float | None = None,
    lon: float | None = None,
    *,
    sites: Path | None = None,
    areas: Path | None = None,
    daily: Annotated[bool, Parameter(negative=())] = False,
    time_zone: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None,
    units: UnitSystem = "us",
    options: ArchiveOptions = ArchiveOptions(),  # noqa: B008
    config: Path | None = None,
) -> None:
    """Print the values at one place, at sites or over areas, as CSV.

    Parameters
    ----------
    run
        An archive (OUT/runs/<product>/<grid>), an exported store, one run, or one file.
    lat
        Degrees north.
    lon
        Degrees east: -104.66 for Denver.
    sites
        A table of sites: station, lat, lon, and perhaps elevation_m, surface and time_zone.
    areas
        A GeoJSON file of polygons. Gives the mean, the least and the greatest value of each.
    daily
        A row for each local day: maxima, minima, means and degree-days.
    time_zone
        Whose days --daily counts, such as America/Denver (default: standard time by longitude).
    units
        us (°F, knots, feet, miles, inches) or metric.
    config
        A TOML settings file, whose [reading] table says how to read --sites.
    """
    import pandas as pd

    from bcdg_core.base.settings import load_settings
    from bcdg_core.io.readers.station_lists import read_sites
    from bcdg_core.results.days import Days
    from bcdg_core.results.site_tables import site_table

    if (lat is None) != (lon is None) or [lat, sites, areas].count(None) != 2:
        raise InputError("say where: a latitude and a longitude, or --sites, or --areas")
    if lat is not None and lon is not None and not (abs(lat) <= 90 and -180 <= lon <= 360):
        raise InputError(f"{lat:g}, {lon:g} is not a latitude and a longitude, in that order")
    if time_zone and not daily:
        raise InputError("--time-zone is for --daily; all other times are in UTC")
    days = Days.asked(options.start, options.end, time_zone) if daily else None
    fields = (replace(options, start=days.start, end=days.end) if days else options).open(run)
    if days and "cycle" in fields.steps.dims:  # the range is one of cycles, not of days
        days, fields = Days(days.zone), options.open(run)
    elements = days.elements(fields, options.names) if days else fields.named(options.names)
    if areas:
        from bcdg_core.results.areas import area_table, read_areas

        table = area_table(fields, read_areas(areas), elements)
    else:
        one = pd.DataFrame([{"station": "", "lat": lat, "lon": lon}])
        places = read_sites(sites, load_settings(config).reading) if sites else one
        table = site_table(fields, places, elements)
    parts = (days.rows(part, fields, units) if days else part.rows(units) for part in table.parts())
    _print(parts if lat is None else (rows.drop(columns="station") for rows in parts))


def _print(parts: "Iterable[pd.DataFrame]") -> None:
    from bcdg_core.io.csv_output import csv_text

    count = incomplete = 0
    for number, rows in enumerate(parts):
        text = csv_text(rows, header=number == 0, rounded=False)  # each element has its own digits
        # Bytes, because the table is UTF-8 whatever the terminal's encoding is.
        sys.stdout.buffer.write(text.encode())
        count += len(rows)
        incomplete += (~rows["complete"]).sum() if "complete" in rows else 0
    sys.stdout.flush()
    if incomplete:
        say(f"{incomplete:,} of {count:,} days are incomplete: see the columns hours and complete")
