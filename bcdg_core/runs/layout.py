"""Every path of the output tree.

OUT/runs/<product>/<grid>/<YYYYMMDDHH>/          one run
OUT/runs/<product>/<grid>/<YYYYMMDDHH>/kept/     the fullest version that it has replaced
OUT/DC.ndgd/GT.gobs/AR.<area>/RT.<HH>/           the newest analysis of each hour of the day
OUT/DC.ndgd/GT.<forecast>/AR.<area>/VP.<days>/   the newest forecast
OUT/history/<grid>/                              the stations' departures, hour by hour
OUT/raw/                                         what was downloaded
OUT/.work/                                       scratch files of the runs under way
"""

from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path

from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.times import latest_present, utc
from bcdg_core.products import Product

RUNS, NDGD, RAW, WORK = "runs", "DC.ndgd", "raw", ".work"
RECORD, STATIONS, REPORT, INDEX = "run.json", "stations.csv", "report.html", "index.html"
HISTORY, PAGES, KEPT = "history", "pages", "kept"
MADE = (RUNS, NDGD, HISTORY, PAGES, INDEX)  # what must never be read back as input
STATION_LISTS = "stations"  # under RAW, and never pruned
FRAMES = "report"  # the folder of the report's pictures
MEMORY = "model.npz"  # what a run leaves for the product's later runs
HISTORY_COPY = "history.npz"  # its hour's history, where a run is not in the tree
ANY_GRIB = "ds.*.bin"
ANY_RUN = "[0-9]" * 10  # the pattern of a run's name

_OTHER_FORMATS = ".nc", "_error.nc", ".png"
_STAMP = "%Y%m%d%H"
_LAST_HOUR_OF_DAY_3 = 72


def run_dir(out: Path, product: str, grid: str, time: datetime) -> Path:
    """The folder of one run. `grid` is the grid's name, not its file."""
    return out / RUNS / product / grid / run_name(time)


def history_dir(out: Path, grid: str) -> Path:
    """The stations' departures, which all products on a grid share."""
    return out / HISTORY / grid


def history_file(out: Path, grid: str, time: datetime) -> Path:
    return history_dir(out, grid) / f"{run_name(time)}.npz"


def run_name(time: datetime) -> str:
    return utc(time).strftime(_STAMP)


def run_time(folder: Path) -> datetime:
    return datetime.strptime(folder.name, _STAMP).replace(tzinfo=UTC)


def run_dirs(out: Path, product: str = "*", grid: str | None = None) -> list[Path]:
    """The folders of runs, oldest first. One whose run was killed early has no record.

    A run that was stored under a mistyped year, and so lies in the future, is left out.
    """
    latest = run_name(latest_present())
    found = (out / RUNS).glob(f"{product}/*/{ANY_RUN}")
    folders = (f for f in found if grid in (None, f.parent.name) and f.name <= latest)
    return sorted(folders, key=lambda folder: (folder.name, folder))


def grib_name(element: Element, *, error: bool = False) -> str:
    """The name of an element's file, or of the file of its expected error."""
    return f"ds.{'u' if error else ''}{element.grib.file if element.grib else element.name}.bin"


def background_name(element: Element) -> str:
    return f"background.{element.name}.grb2"


def written_in(folder: Path, elements: Iterable[str] = ()) -> set[Path]:
    """The files in a run's folder that bcdg wrote, with those of a user's own `elements`."""
    names = {f"{name}{end}" for name in (*ELEMENTS, *elements) for end in _OTHER_FORMATS}
    names |= {RECORD, STATIONS, REPORT, HISTORY_COPY, MEMORY}
    paths = {path for path in folder.glob("*") if path.name in names}
    patterns = f"{FRAMES}/*", ANY_GRIB, "background.*.grb2"
    return set(filter(Path.is_file, paths.union(*map(folder.glob, patterns))))


def ndgd_folders(out: Path, product: Product, area: str, time: datetime) -> dict[Path, range]:
    """Where a run's files go under DC.ndgd, and the projections that belong in each folder."""
    if product.folder is None:
        return {}
    base = out / NDGD / product.folder / f"AR.{area}"
    if not product.is_forecast:
        return {base / f"RT.{utc(time):%H}": range(1)}
    return {
        base / "VP.001-003": range(_LAST_HOUR_OF_DAY_3 + 1),
        base / "VP.004-007": range(_LAST_HOUR_OF_DAY_3 + 1, product.last_hour + 1),
    }
