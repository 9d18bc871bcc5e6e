"""The entry point: lists the commands, and turns a user's mistake into one line."""

import atexit
import gc
import os
import sys
import warnings
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any, cast

from cyclopts import App, Parameter

from bcdg_core.base.errors import BcdgError
from bcdg_core.base.files import bcdg_version, on_disk

# A command's module is imported only when it runs, so its summary has to stand here.
_COMMANDS = {
    "demo": ("products:demo", "Analyse real observations that ship with bcdg, and forecast."),
    "hourly": ("products:hourly", "Analyse one hour's observations and publish the grids."),
    "mos": ("products:mos", "Grid one cycle of MOS forecasts."),
    "lamp": ("products:lamp", "Grid one cycle of LAMP forecasts."),
    "forecast": ("products:forecast", "Grid a model's forecasts, corrected by the stations."),
    "daily": ("products:daily", "Analyse one day's maximum, minimum and precipitation."),
    "backfill": ("backfill:backfill", "Make every run of a product in a range of times."),
    "restore": ("products:restore", "Put back the earlier version that is kept beside a run."),
    "check": ("check:check", "Try every source, grid and folder that a service will need."),
    "serve": ("serve:serve", "Start Prefect's server and UI, and run the schedules."),
    "status": ("status:status", "Show what is published, and how fresh it is."),
    "read": ("read:read", "Print the reports in any supported files as CSV."),
    "analyze": ("analyze:analyze", "Make one field, without Prefect."),
    "verify": ("verify:verify", "Score the analysis at withheld stations."),
    "stations": ("stations:stations", "Print each station's record: bias, noise and verdict."),
    "score": ("score:score", "Score forecast grids against later observations."),
    "point": ("point:point", "Print series at sites or over areas, by hour or by day."),
    "export": ("export:export", "Copy an archive into one Zarr or netCDF store."),
    "plot": ("plot:plot", "Draw a map of a GRIB2 or netCDF file."),
    "report": ("report:report", "Make the maps and pages of runs that have none."),
    "grid": ("grid:app", "Build terrain for an area, or a grid of your own."),
    "equations": ("equations:app", "Develop, apply and verify regression equations."),
}


def _refuse_addresses(kind: object, value: object) -> None:
    if isinstance(value, Path):
        on_disk(value)
    elif is_dataclass(value) or isinstance(value, list | tuple):
        for each in value if isinstance(value, list | tuple) else vars(value).values():
            _refuse_addresses(kind, each)


app = App(
    name="bcdg",
    help="Terrain-aware grids from station reports and station forecasts.",
    version=bcdg_version,
    default_parameter=Parameter(validator=_refuse_addresses),
)
for position, (name, (target, summary)) in enumerate(_COMMANDS.items()):
    app.command(f"bcdg_cli.commands.{target}", name=name, help=summary, sort_key=position)


def forget_namesakes() -> None:
    """Stop looking for modules wherever a user's own `tasks` or `flows` would hide bcdg's."""
    ours = Path(__file__).resolve().parents[1]
    names = ("tasks.py", "flows.py", "tasks/__init__.py", "flows/__init__.py")
    for entry in list(sys.path):
        if Path(entry).resolve() == ours:
            return
        is_installed = Path(entry).name in ("site-packages", "dist-packages")
        if not is_installed and any(Path(entry, name).is_file() for name in names):
            sys.path.remove(entry)


def main() -> None:
    forget_namesakes()
    # Collecting garbage among the libraries' objects, as they load and unload, takes a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if sys.argv[1:2] == ["point"]:  # which is often called for one site, and then is mostly imports
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle threads spin as they start
        # Where these are installed, xarray imports them only to ask whether an array is theirs.
        sys.modules.update(dict.fromkeys({"dask", "pint"} - sys.modules.keys(), cast(Any, None)))
    warnings.formatwarning = lambda message, *_, **__: f"bcdg: warning: {message}\n"
    try:
        app()
    except BrokenPipeError:
        # Python flushes standard output again at exit, and would complain a second time.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except BcdgError as error:
        sys.exit(f"bcdg: {error}")
    except OSError as error:
        sys.exit(
            f"bcdg: {error.filename}: {error.strerror}" if error.filename else f"bcdg: {error}"
        )
