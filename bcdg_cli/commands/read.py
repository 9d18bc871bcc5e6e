"""`bcdg read`: any supported files as the reports table."""

import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

from bcdg_cli.options import Paths
from bcdg_core.base.errors import InputError
from bcdg_core.base.progress import showing_progress
from bcdg_core.base.text import counted

if TYPE_CHECKING:
    from bcdg_core.io.readers import Reading

_MOST_NOTES = 5


@showing_progress()
def read(
    *files: Path, time: str | None = None, stations: Paths = None, config: Path | None = None
) -> None:
    """Print the reports as CSV, and on standard error what was read and what was skipped.

    Parameters
    ----------
    files
        Files or folders, in any supported format, gzipped or not.
    time
        Dates reports that carry no month. It filters nothing.
    stations
        A table of station positions. May be repeated.
    config
        A TOML settings file.
    """
    from bcdg_core.base.settings import load_settings
    from bcdg_core.io.csv_output import csv_text
    from bcdg_core.io.readers import read_files

    if not files:
        raise InputError("name at least one file or folder to read")
    settings = load_settings(config, stations=stations)
    reading = read_files(files, time=time, stations=settings.stations, settings=settings.reading)
    table = reading.with_unplaced()
    if table.empty:
        raise InputError(reading.why_empty())
    # Bytes, because the table is UTF-8 whatever the terminal's encoding is.
    sys.stdout.buffer.write(csv_text(table).encode())
    sys.stdout.flush()
    print(*_summary(reading), sep="\n", file=sys.stderr)


def _summary(reading: "Reading") -> list[str]:
    formats = Counter(file.format for file in reading.files if file.rows or not file.error)
    files = ", ".join(f"{count} {name}" for name, count in formats.items())
    count, stations = len(reading.reports), reading.reports["station"].nunique()
    lines = [
        f"read {counted(count, 'report')} from {counted(stations, 'station')} (files: {files})"
    ]
    if merged := sum(file.rows for file in reading.files) - count - len(reading.unplaced):
        lines.append(f"merged {counted(merged, 'repeated report')}")
    lines += reading.losses()
    if len(reading.unplaced):
        lines.append("reports without a position are printed last, and no analysis uses them")
    return lines + reading.notes[:_MOST_NOTES] + reading.errors
