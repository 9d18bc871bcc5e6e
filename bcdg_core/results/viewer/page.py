"""A run's report.html, the data and maps that go with it, and its summary in Markdown."""

import base64
import io
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from PIL import Image

from bcdg_core.base.derived import ON_READING, flight_category
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.errors import InputError
from bcdg_core.base.files import PARTIAL_SUFFIX
from bcdg_core.base.times import iso
from bcdg_core.grids import Geometry, Grid
from bcdg_core.grids.grid import datetime64
from bcdg_core.grids.sites import Where
from bcdg_core.io.grib.reading import Message, list_messages
from bcdg_core.products import PRODUCTS
from bcdg_core.results.open_run import RunStations, dated, grids_named_in, list_series
from bcdg_core.results.palettes import PALETTES
from bcdg_core.results.series import EVERYWHERE, find_grid
from bcdg_core.results.viewer.rendering import (
    FORMAT_VERSION,
    MANIFEST,
    as_script,
    background_label,
    render,
    viewer_settings,
    write_page,
)
from bcdg_core.results.viewer.run_data import (
    LayerWriter,
    band_rows,
    base_map,
    describe_palette,
    locate,
    records_of,
    station_list,
)
from bcdg_core.runs import layout
from bcdg_core.runs.record import RunRecord

_ROOT = "../../../../"  # from a run's folder to OUT
_THREADS = 2  # each holds about 150 MB while it draws a CONUS map
_NAMED_STATIONS = 12
_METEOGRAMS_KEPT = timedelta(days=1)
# Prefect keeps the picture in its database, once for every run.
_PICTURE_PIXELS, _PICTURE_COLOURS = 720, 64

_FLIGHT = ON_READING["flight_category"]

_Series = dict[str, list[Message]]


def write_report(run_dir: Path) -> Path:
    """Write report.html with the viewer's data, and <element>.png of each first valid time."""
    record, stations = RunRecord.read(run_dir), RunStations(run_dir)
    page, series = run_dir / layout.REPORT, _published(run_dir, record)
    if not series:
        shutil.rmtree(run_dir / layout.FRAMES, ignore_errors=True)
        write_page(page, "record.html", root=_ROOT, **_details(run_dir, record, stations))
        return page

    geometry = next(iter(series.values()))[0].geometry
    grid = find_grid(geometry, grids_named_in(record), near=run_dir)
    with ThreadPoolExecutor(_THREADS) as pool, _replacing_folder(run_dir / layout.FRAMES) as folder:
        list(pool.map(partial(_draw_map, run_dir, record, stations, grid), series.values()))
        details = _details(run_dir, record, stations)
        date = record.time if dated(record) else None
        writer = LayerWriter(folder, stations, locate(stations.places, geometry, grid), date)
        layers = _write_layers(writer, series | _flight_categories(series), pool)
        _add_chances(layers)
        _add_backgrounds(writer, layers, run_dir, record)
        records = _station_records(run_dir, record)
        manifest = _manifest(details, geometry) | {"layers": layers, "hasRecords": bool(records)}
        shared = {
            "map.js": base_map(geometry, grid),
            "stations.js": station_list(stations, writer.located),
            "records.js": records,
            MANIFEST: manifest,
        }
        for name, data in shared.items():
            (folder / name).write_text(as_script(data), "ascii")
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


def _published(run_dir: Path, record: RunRecord) -> _Series:
    files = (run_dir / name for entry in record.published.values() for name in entry.files)
    found = (pair for file in files for pair in list_series(file).items())
    return {name: list(by_time.values()) for name, by_time in found}


@contextmanager
def _replacing_folder(path: Path) -> Iterator[Path]:
    """Give an empty folder, which takes the place of `path` unless the block raises."""
    unfinished = path.with_name(f".{path.name}.{secrets.token_hex(4)}{PARTIAL_SUFFIX}")
    unfinished.mkdir()
    try:
        yield unfinished
        shutil.rmtree(path, ignore_errors=True)
        unfinished.rename(path)
    finally:
        shutil.rmtree(unfinished, ignore_errors=True)


def _draw_map(
    run_dir: Path,
    record: RunRecord,
    stations: RunStations,
    grid: Grid | None,
    messages: list[Message],
) -> None:
    # Not at the top: a flow would wait for matplotlib before it had published anything.
    from bcdg_core.results.maps import draw_map

    first = messages[0]
    rows = stations.behind(first.element, first.valid)
    field = first.field()
    if labels := dated(record):
        field["time"] = (), datetime64(record.time), labels
    draw_map(field, run_dir / f"{first.element.name}.png", stations=rows, grid=grid)


def _write_layers(writer: LayerWriter, series: _Series, pool: ThreadPoolExecutor) -> dict[str, Any]:
    elements = {
        name: messages for name, messages in series.items() if not messages[0].element.is_error
    }
    layers = {}
    written = pool.map(writer.element, elements.values())
    for name, (layer, bands) in zip(elements, written, strict=True):
        layers[name] = layer
        if errors := series.get(f"{name}_error"):
            layer["error"] = writer.companion(f"{name}-error", errors)
        for number, script in enumerate(bands):
            with (writer.folder / f"band.{number}.js").open("a", encoding="ascii") as file:
                file.write(script)
    return layers


@dataclass(frozen=True)
class _FlightCategory(Message):
    sources: tuple[Message, ...] = ()

    def values(self, where: Where = EVERYWHERE) -> NDArray[np.float32]:
        return flight_category(*(each.values(where) for each in self.sources)).astype(np.float32)


def _flight_categories(series: _Series) -> _Series:
    ceilings, visibilities = ({m.valid: m for m in series.get(n, ())} for n in _FLIGHT.sources)
    made: list[Message] = []
    for valid in sorted(ceilings.keys() & visibilities.keys()):
        labels: dict[str, Any] = vars(ceilings[valid]) | {"element": _FLIGHT}
        made.append(_FlightCategory(**labels, sources=(ceilings[valid], visibilities[valid])))
    return {_FLIGHT.name: made} if made else {}


def _add_chances(layers: dict[str, Any]) -> None:
    """Name the chances of low cloud and of fog that go with each element."""
    for name, row in ELEMENTS.items():
        if row.chance_of and name in layers:
            for shown in layers.keys() & {row.chance_of[0], _FLIGHT.name}:
                layers[shown].setdefault("chances", []).append(name)


def _add_backgrounds(
    writer: LayerWriter, layers: dict[str, Any], run_dir: Path, record: RunRecord
) -> None:
    for name, background in record.background.items():
        if background.file:
            writer.companion(f"{name}-background", list_messages(run_dir / background.file))
            layers[name]["background"] = background_label(background)


def _drop_old_bands(run_dir: Path, record: RunRecord) -> None:
    """A forecast's meteograms take twice the room of its GRIB2, and only recent ones are read."""
    product = PRODUCTS[record.product]
    if product.is_forecast:
        cycles = _METEOGRAMS_KEPT // product.cadence
        for back in range(cycles + 1, 3 * cycles):  # further than one, in case runs were missed
            older = run_dir.parent / layout.run_name(record.time - back * product.cadence)
            for band in older.glob(f"{layout.FRAMES}/band.*.js"):
                band.unlink(missing_ok=True)


def _station_records(run_dir: Path, record: RunRecord) -> dict[str, Any]:
    if not record.history_hours or PRODUCTS[record.product].is_forecast:
        return {}
    out = run_dir.absolute().parents[3]
    return records_of(layout.history_dir(out, record.grid), record.time)


def _details(run_dir: Path, record: RunRecord, stations: RunStations) -> dict[str, Any]:
    """What details.html is filled in with, on a page in the run's folder."""
    set_aside = _by_reason(stations.set_aside)
    return {"record": record, "set_aside": set_aside, "folder": "./", "present": names_in(run_dir)}


def _manifest(details: dict[str, Any], geometry: Geometry) -> dict[str, Any]:
    """What the viewer needs to know of a run as a whole."""
    record: RunRecord = details["record"]
    return {
        "format": FORMAT_VERSION,
        "version": (record.finished or record.started).timestamp(),
        "geometry": asdict(geometry),
        "bandRows": band_rows(geometry),
        "incrementPalette": describe_palette(PALETTES["increment"]),
        "problems": record.problems,
        "providers": [provider.model_dump() for provider in record.networks],
        "heading": render("heading.html", **details),
        "details": render("details.html", **details),
    }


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
