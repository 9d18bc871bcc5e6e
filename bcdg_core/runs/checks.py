"""Mistakes that can be refused before any work is done."""

import tempfile
from datetime import datetime
from pathlib import Path

from bcdg_core.base.errors import InputError
from bcdg_core.base.files import on_disk
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import iso, latest_present, now, utc

_FIRST_YEAR = 1900  # pandas holds no time long before


def whole_hour(time: str | datetime) -> datetime:
    moment = utc(time)
    if moment.minute or moment.second or moment.microsecond:
        raise InputError(
            f"{time}: a run is named for a whole hour in UTC, such as {moment:%Y-%m-%dT%H}:00Z"
        )
    if moment > latest_present():
        raise InputError(f"{iso(moment)} is in the future: it is now {iso(now())}")
    if moment.year < _FIRST_YEAR:
        raise InputError(f"{time}: the year must be {_FIRST_YEAR} or later")
    return moment


def check_paths(settings: Settings) -> None:
    """The input must be there, and the output folder must take a file."""
    for path in (*settings.input, *settings.also, *settings.stations):
        if not on_disk(path).exists():
            raise InputError(f"{path}: no such file or folder")
    try:
        with tempfile.TemporaryFile(dir=nearest_existing(on_disk(settings.out))):
            pass
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{settings.out}: the output folder cannot be written: {cause}") from None


def check_analysis(settings: Settings) -> None:
    """The grid, the error equations, the preset and every departure from it must be usable."""
    # Imported here, because the checks above should not wait for numba.
    from bcdg_core.analysis import method_of
    from bcdg_core.analysis.uncertainty import load_equations
    from bcdg_core.grids import load_grid

    load_grid(settings.grid)
    load_equations(settings.uncertainty.equations)
    for name in ("temp", *settings.analysis):
        method_of(settings.element(name), settings)


def nearest_existing(folder: Path) -> Path:
    folder = folder.absolute()
    return next(path for path in (folder, *folder.parents) if path.is_symlink() or path.exists())
