"""A run's report.html, the data and maps that go with it, and its summary in Markdown."""

import base64
import io
import os
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from PIL import Image

from bcdg_core.base.errors import InputError
from bcdg_core.base.files import PARTIAL_SUFFIX
from bcdg_core.base.times import iso
from bcdg_core.grids.grid import datetime64
from bcdg_core.io.grib.reading import Message
from bcdg_core.products import PRODUCTS
from bcdg_core.results.open_run import RunStations, dated, list_series
from bcdg_core.results.viewer.rendering import MANIFEST, render, viewer_settings, write_page
from bcdg_core.results.viewer.run_data import RunData
from bcdg_core.runs import layout
from bcdg_core.runs.record import RunRecord

_ROOT = "../../../../"  # from a run's folder to OUT
_THREADS = 2  # each holds about 150 MB while it draws a CONUS map
_NAMED_STATIONS = 12
_METEOGRAMS_KEPT = timedelta(days=1)
# Prefect keeps the picture in its database, once for every run.
_PICTURE_PIXELS, _PICTURE_COLOURS = 720, 64


def write_report(run_dir: Path) -> Path:
    """Write report.html with the viewer's data, and <element>.png of each first valid time."""
    record, stations = RunRecord.read(run_dir), RunStations(run_dir)
    page, series = run_dir / layout.REPORT, _published(run_dir, record)
    if not series:
        shutil.rmtree(run_dir / layout.FRAMES, ignore_errors=True)
        write_page(page, "record.html", root=_ROOT, **_details(run_dir, record, stations))
        return page

    with (
        ThreadPoolExecutor(_THREADS) as pool,
        TemporaryDirectory(PARTIAL_SUFFIX, f".{layout.FRAMES}.", run_dir) as scratch,
    ):
        run = RunData(run_dir, record, series, stations, Path(scratch, layout.FRAMES))
        list(pool.map(partial(_draw_map, run), series.values()))
        details = _details(run_dir, record, stations)
        run.write(
            pool, {part: render(f"{part}.html", **details) for part in ("heading", "details")}
        )
        shutil.rmtree(run_dir / layout.FRAMES, ignore_errors=True)
        run.folder.rename(run_dir / layout.FRAMES)
    settings = viewer_settings(record.grid, _ROOT, home=record)
    write_page(page, "viewer.html", root=_ROOT, settings=settings, **details)
    _drop_old_bands(run_dir, record)
    return page


def runs_to_report(
    folder: Path, start: datetime | None, end: datetime | None
) -> tuple[Path, list[Path]]:
    """OUT, and the one run that `folder` is, or else those in it that lack their maps."""
    folder = Path(os.path.abspath(folder))  # noqa: PTH100  (a link keeps its place in the tree)
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    for out in (folder, *folder.parents[:4]):
        if runs := [run for run in layout.run_dirs(out) if run.is_relative_to(folder)]:
            break
    else:
        pattern = "OUT/runs/<product>/<grid>/<YYYYMMDDHH>"
        raise InputError(f"{folder}: holds no run; a run's folder is {pattern}")
    times = {run: layout.run_time(run) for run in runs}
    runs = [run for run, time in times.items() if (start or time) <= time <= (end or time)]
    if not runs:
        first, last = min(times.values()), max(times.values())
        raise InputError(
            f"{folder}: has no run in that time, only from {iso(first)} to {iso(last)}"
        )
    if runs == [folder]:
        return out, runs
    lacking = (run for run in runs if not has_maps(run))
    return out, [run for run in lacking if (record := RunRecord.find(run)) and record.published]


def has_maps(run_dir: Path) -> bool:
    """Whether the viewer can show a run. The reports of earlier versions have data of their own."""
    return (run_dir / layout.FRAMES / MANIFEST).is_file() and (run_dir / layout.REPORT).is_file()


def names_in(run_dir: Path) -> set[str]:
    return {path.name for path in run_dir.iterdir()}


def _published(run_dir: Path, record: RunRecord) -> dict[str, list[Message]]:
    files = (run_dir / name for entry in record.published.values() for name in entry.files)
    found = (pair for file in files for pair in list_series(file).items())
    return {name: list(by_time.values()) for name, by_time in found}


def _draw_map(run: RunData, messages: list[Message]) -> None:
    # Not at the top: a flow would wait for matplotlib before it had published anything.
    from bcdg_core.results.maps import draw_map

    first, field = messages[0], messages[0].field()
    if labels := dated(run.record):
        field["time"] = (), datetime64(run.record.time), labels
    rows = run.stations.behind(first.element, first.valid)
    draw_map(field, run.path / f"{first.element.name}.png", stations=rows, grid=run.grid)


def _drop_old_bands(run_dir: Path, record: RunRecord) -> None:
    """A forecast's meteograms take twice the room of its GRIB2, and only recent ones are read."""
    product = PRODUCTS[record.product]
    if product.is_forecast:
        cycles = _METEOGRAMS_KEPT // product.cadence
        for back in range(cycles + 1, 3 * cycles):  # further than one, in case runs were missed
            older = run_dir.parent / layout.run_name(record.time - back * product.cadence)
            for band in older.glob(f"{layout.FRAMES}/band.*.js"):
                band.unlink(missing_ok=True)


def _details(run_dir: Path, record: RunRecord, stations: RunStations) -> dict[str, Any]:
    """What details.html is filled in with, on a page in the run's folder."""
    set_aside = _by_reason(stations.set_aside)
    return {"record": record, "set_aside": set_aside, "folder": "./", "present": names_in(run_dir)}


def _by_reason(rows: pd.DataFrame) -> list[tuple[str, int, list[str]]]:
    """Each kind of reason with its count and first stations, the commonest first."""
    kinds = rows["reason"].map(lambda reason: re.sub(r"-?\d+([.:]\d+)*", "#", reason))
    groups = sorted((group for _, group in rows.groupby(kinds)), key=len, reverse=True)
    return [
        (group["reason"].iloc[0], len(group), list(group["station"].unique()[:_NAMED_STATIONS]))
        for group in groups
    ]


def summary_markdown(run_dir: Path) -> str:
    """The map is the first that `write_report` drew. A run with no report has none."""
    record = RunRecord.read(run_dir)
    maps = (run_dir / f"{name}.png" for name in record.published)
    picture = next((_small_picture(path) for path in maps if path.is_file()), None)
    return render("summary.md", record=record, picture=picture, folder=str(run_dir))


def _small_picture(path: Path) -> str:
    png = io.BytesIO()
    with Image.open(path) as image:
        image.thumbnail((_PICTURE_PIXELS, _PICTURE_PIXELS), Image.Resampling.LANCZOS)
        image.quantize(_PICTURE_COLOURS, Image.Quantize.FASTOCTREE).save(png, "PNG")
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
