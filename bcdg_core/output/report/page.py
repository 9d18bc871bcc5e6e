"""A run's report.html, the frames that it shows, and a map of each element."""

import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bcdg_core.errors import BcdgError
from bcdg_core.grids import Geometry, Grid, load_grid
from bcdg_core.output import layout
from bcdg_core.output.captions import time_caption
from bcdg_core.output.grib2_messages import Message, list_messages
from bcdg_core.output.outlines import outlines
from bcdg_core.output.palettes import palette_for
from bcdg_core.output.record import RunRecord
from bcdg_core.output.report.frames import write_frame, write_places
from bcdg_core.output.report.rendering import write_page
from bcdg_core.output.run_stations import RunStations
from bcdg_core.units import unit_label

_THREADS = 2  # each holds about 150 MB while it draws a CONUS map
_NAMED_STATIONS = 12


@dataclass(frozen=True)
class _Run:
    folder: Path
    stations: RunStations
    grid: Grid | None


def write_report(run_dir: Path) -> Path:
    """Write report.html with its frames, and <element>.png of each first valid time."""
    record = RunRecord.read(run_dir)
    names = [name for entry in record.published.values() for name in entry.files]
    series = [list_messages(run_dir / name) for name in names if name.endswith(".bin")]
    stations = RunStations(run_dir)
    viewer = None
    if series:
        grid = _grid_of(record, series[0][0].geometry)
        viewer = _write_viewer(_Run(run_dir, stations, grid), series)
    page = run_dir / layout.REPORT
    present = {path.name for path in run_dir.iterdir()}
    extras = {"set_aside": _by_reason(stations.set_aside), "present": present}
    write_page(page, "report.html", record=record, viewer=viewer, **extras)
    _remove_old_frames(run_dir, series)
    return page


def map_path(run_dir: Path, name: str) -> Path:
    return run_dir / f"{name}.png"


def _frame_path(run_dir: Path, message: Message) -> Path:
    return run_dir / layout.FRAMES / f"{message.element.name}-{message.valid:%Y%m%d%H%M}.js"


def _places_path(run_dir: Path) -> Path:
    return run_dir / layout.FRAMES / "places.js"


def _grid_of(record: RunRecord, geometry: Geometry) -> Grid | None:
    """The run's grid, for its coasts, if this machine still has it."""
    try:
        grid = load_grid(record.settings.get("grid", record.grid))
    except BcdgError:
        return None
    return grid if grid.geometry.shape == geometry.shape else None


def _write_viewer(run: _Run, series: list[list[Message]]) -> dict[str, Any]:
    geometry = series[0][0].geometry
    lines = outlines(geometry, run.grid)
    write_places(_places_path(run.folder), run.stations.places, geometry, lines)
    with ThreadPoolExecutor(_THREADS) as pool:
        layers = list(pool.map(partial(_write_layer, run), series))
    return {"columns": geometry.columns, "rows": geometry.rows, "layers": layers}


def _write_layer(run: _Run, messages: list[Message]) -> dict[str, Any]:
    # Not at the top: a flow would wait for matplotlib before it had published anything.
    from bcdg_core.output.maps import draw_map

    element, field = messages[0].element, messages[0].field()
    palette = palette_for(element.palette, field.values)
    rows = run.stations.behind(element.name, messages[0].valid)
    draw_map(field, map_path(run.folder, element.name), stations=rows, grid=run.grid)
    stops: set[int] = set()
    for message in messages:
        values = field.values if message is messages[0] else message.values()
        rows = run.stations.behind(element.name, message.valid)
        stops.update(write_frame(_frame_path(run.folder, message), message, values, rows, palette))
    return {
        "name": element.name,
        "title": element.title,
        "unit": unit_label(element.unit),
        "colours": palette.table.tobytes().hex(),
        "stops": palette.stops,
        "labels": palette.labels,
        "levelsPerStop": palette.levels_per_stop,
        "stepped": palette.stepped,
        "legend": [min(stops), max(stops)],
        "frames": [_frame_labels(run.folder, message) for message in messages],
    }


def _frame_labels(run_dir: Path, message: Message) -> dict[str, Any]:
    return {
        "key": _frame_path(run_dir, message).stem,
        "time": message.valid.timestamp(),
        "caption": time_caption(message.valid, message.cycle, message.element.period_hours),
    }


def _by_reason(rows: pd.DataFrame) -> list[tuple[str, int, list[str]]]:
    """Each kind of reason with its count and first stations, the commonest first."""
    kinds = rows["reason"].map(lambda reason: re.sub(r"-?\d+([.:]\d+)*", "#", reason))
    groups = sorted((group for _, group in rows.groupby(kinds)), key=len, reverse=True)
    return [
        (group["reason"].iloc[0], len(group), list(group["station"].unique()[:_NAMED_STATIONS]))
        for group in groups
    ]


def _remove_old_frames(run_dir: Path, series: list[list[Message]]) -> None:
    """An earlier run for the same time may have had more elements or projections."""
    current = {_frame_path(run_dir, message) for messages in series for message in messages}
    for path in set(run_dir.glob(f"{layout.FRAMES}/*-*.js")) - current:
        path.unlink(missing_ok=True)
