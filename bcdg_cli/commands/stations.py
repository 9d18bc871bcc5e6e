"""`bcdg stations`"""

import sys
from pathlib import Path

from bcdg_core.base.errors import InputError
from bcdg_core.base.times import floor, iso, utc
from bcdg_core.io.csv_output import csv_text
from bcdg_core.quality.history import stored_hours
from bcdg_core.quality.listing import station_records
from bcdg_core.runs import layout


def stations(archive: Path, /, *, time: str | None = None) -> None:
    """Print each station's record as CSV: its bias or exposure, noise, weight and verdict.

    Parameters
    ----------
    archive
        A folder of runs, such as output/runs/hourly/conus.
    time
        The record as it stood at this hour. The default is the newest hour of the history.
    """
    if not archive.is_dir():
        raise InputError(f"{archive}: no such folder")
    archive = archive.resolve()
    if archive.parent.parent.name != layout.RUNS:
        raise InputError(f"{archive}: not a folder of runs, such as output/runs/hourly/conus")
    folder = layout.history_dir(archive.parents[2], archive.name)
    if not (hours := stored_hours(folder)):
        raise InputError(f"{folder}: no station history; `bcdg hourly` and `bcdg backfill` make it")
    when = floor(utc(time)) if time else max(hours)
    records = station_records(folder, when)
    if records.empty:
        raise InputError(f"{folder}: no history that can be read in the two weeks to {iso(when)}")
    sys.stdout.write(csv_text(records))
