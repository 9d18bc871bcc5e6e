"""A field as a map, and the one that a user means. No pyplot, so threads can draw side by side."""

from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from bcdg_core.base.derived import wind_components
from bcdg_core.base.elements import Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.files import replacing
from bcdg_core.base.labels import as_own, element_of, time_of
from bcdg_core.base.times import HOUR, iso
from bcdg_core.base.units import convert, unit_label
from bcdg_core.grids import Geometry, Grid
from bcdg_core.grids.geometry import Box, same_points
from bcdg_core.grids.regions import MIN_SIDE_POINTS, window_around
from bcdg_core.results.annotations import Line, field_caption, graticule, outlines
from bcdg_core.results.archive import archived_fields
from bcdg_core.results.lat_lon import open_lat_lon
from bcdg_core.results.open_run import RunStations, open_fields, run_folder
from bcdg_core.results.palettes import PALETTES, Palette, palette_for
from bcdg_core.results.series import EVERYWHERE, Fields, find_grid

# In pixels. The map is as large as fits into _LARGEST, between margins that hold the text.
_LARGEST = (1800, 1200)
_SMALLEST_WIDTH = 900
_LEFT, _RIGHT, _TOP, _BOTTOM = 84, 40, 104, 132
_DPI = 100
_INK, _FAINT_INK, _REJECTED = "#1b2430", "#5b6675", "#e0001b"
_BARBS_APART = 46
_ROUND_NUMBERS = np.outer(10.0 ** np.arange(-2, 5), [1, 1.5, 2, 2.5, 3, 4, 5, 6, 8]).ravel()
_BARBS = ("wind_speed", "wind_dir")
_WITH_BARBS = (*_BARBS, "wind_gust")


class Wind(NamedTuple):
    speed_kt: NDArray
    direction: NDArray


def draw_map(
    field: xr.DataArray,
    path: Path,
    *,
    stations: pd.DataFrame | None = None,
    grid: Grid | None = None,
    wind: Wind | None = None,
) -> None:
    """Write a PNG. `stations` needs lat, lon and used; `grid` gives coasts outside the US."""
    geometry = Geometry.from_field(field)
    values = field.to_numpy().reshape(geometry.shape)
    if grid and grid.geometry.shape != geometry.shape:
        raise InputError(f"{field.name} is not on the grid {grid.name}")
    element, unit = element_of(field), field.attrs.get("units", "")
    if element.palette in PALETTES and not element.own:  # whose colours are fixed to its own unit
        values = as_own(values, unit, element)
    else:
        element = replace(element, unit=unit)
    palette = palette_for(element.palette, values)
    levels = palette.levels(values)

    figure, axes = _blank_figure(geometry)
    _draw_lines(axes, geometry, grid)
    if stations is not None and len(stations):
        _draw_stations(axes, geometry, stations)
    if wind is not None:
        _draw_barbs(axes, geometry, wind, metric=unit == "m s-1")
    bar = _draw_legend(figure, palette, levels)
    if element.classes:
        bar.set_xticks(np.arange(len(element.classes)) + 0.5, element.classes)
    elif unit != element.unit:
        _relabel(bar, palette, element, unit)
    elif unit == "degF":
        _add_celsius(bar, palette, element)
    _draw_titles(axes, field)
    with replacing(path) as draft:
        _composite(figure, axes, palette.picture(levels)).save(draft, "PNG", compress_level=2)


def _blank_figure(geometry: Geometry) -> tuple[Figure, Axes]:
    zoom = min(_LARGEST[0] / geometry.columns, _LARGEST[1] / geometry.rows)
    across, up = max(round(geometry.columns * zoom), 1), max(round(geometry.rows * zoom), 1)
    width, height = max(across, _SMALLEST_WIDTH) + _LEFT + _RIGHT, up + _TOP + _BOTTOM
    figure = Figure((width / _DPI, height / _DPI), _DPI, facecolor="none")
    axes = figure.add_axes((_LEFT / width, _BOTTOM / height, across / width, up / height))
    axes.set(xlim=(-0.5, geometry.columns - 0.5), ylim=(-0.5, geometry.rows - 0.5))
    axes.set_facecolor("none")
    axes.tick_params(length=0, pad=6, labelsize=11, labelcolor=_FAINT_INK)
    axes.spines[:].set_color("#aab2bd")
    return figure, axes


def _composite(figure: Figure, axes: Axes, field: Image.Image) -> Image.Image:
    """Put the field under the drawing. Pillow scales it several times faster than imshow."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    drawing = Image.fromarray(np.asarray(canvas.buffer_rgba()))
    size = round(axes.bbox.width), round(axes.bbox.height)
    method = Image.Resampling.HAMMING if size[0] < field.width else Image.Resampling.NEAREST
    page = Image.new("RGB", drawing.size, "white")
    page.paste(field.convert("RGB").resize(size, method), (_LEFT, _TOP))
    page.paste(drawing, mask=drawing)
    return page


def _draw_lines(axes: Axes, geometry: Geometry, grid: Grid | None) -> None:
    parallels, meridians = graticule(geometry)
    lines = [*parallels.values(), *meridians.values()]
    axes.add_collection(LineCollection(lines, colors=_INK, linewidths=0.4, alpha=0.18))
    axes.add_collection(LineCollection(outlines(geometry, grid), colors=_INK, linewidths=0.6))
    axes.set_xticks(*_edge_ticks(meridians, along=0, size=geometry.columns))
    axes.set_yticks(*_edge_ticks(parallels, along=1, size=geometry.rows))


def _edge_ticks(lines: dict[str, Line], along: int, size: int) -> tuple[list[float], list[str]]:
    """Where lines cross the bottom (`along` 0) or left (1) edge, and their labels."""
    positions, labels = [], []
    for label, line in lines.items():
        for start in np.flatnonzero(np.diff(line[:, 1 - along] > 0)):
            before, after = line[start], line[start + 1]
            share = before[1 - along] / (before[1 - along] - after[1 - along])
            position = before[along] + share * (after[along] - before[along])
            if 0 <= position <= size - 1:
                positions.append(position)
                labels.append(label)
    return positions, labels


def _draw_stations(axes: Axes, geometry: Geometry, stations: pd.DataFrame) -> None:
    x, y = geometry.position(stations["lat"], stations["lon"])
    shown = geometry.covers(x, y)
    used = stations["used"].to_numpy(bool) & shown
    rejected = ~used & shown
    # Dots shrink as they multiply, so that a mesonet does not hide the field.
    size = np.clip(105 / np.sqrt(max(used.sum(), 1)), 0.7, 6)
    axes.plot(x[used], y[used], "o", ms=size, mew=0, color=_INK, label=f"{used.sum():,} used")
    size, label = 9 if rejected.sum() < 200 else 5, f"{rejected.sum():,} rejected"
    axes.plot(x[rejected], y[rejected], "X", ms=size, mew=0.8, mec="w", mfc=_REJECTED, label=label)
    corner = (1 - _RIGHT / axes.figure.bbox.width, 1 - (_TOP - 4) / axes.figure.bbox.height)
    style = {"frameon": False, "fontsize": 12, "handletextpad": 0.1, "borderaxespad": 0}
    axes.figure.legend(loc="lower right", bbox_to_anchor=corner, labelcolor=_FAINT_INK, **style)


def _draw_barbs(axes: Axes, geometry: Geometry, wind: Wind, *, metric: bool) -> None:
    every = max(round(_BARBS_APART * geometry.columns / axes.bbox.width), 1)
    y, x = np.mgrid[every // 2 : geometry.rows : every, every // 2 : geometry.columns : every]
    known = ~np.isnan(wind.speed_kt[y, x] + wind.direction[y, x])
    y, x = y[known], x[known]
    # Directions count from true north, which leans away from the map's.
    lat, lon = geometry.place(x, y)
    south_x, south_y = geometry.position(lat - 0.01, lon)
    north = np.degrees(np.arctan2(x - south_x, y - south_y))
    u, v = wind_components(wind.speed_kt[y, x], wind.direction[y, x] + north)
    if len(x):
        style: dict[str, Any] = {"length": 6.5, "linewidth": 0.9, "sizes": {"emptybarb": 0.12}}
        axes.barbs(x, y, u, v, pivot="middle", flip_barb=lat < 0, color=_INK, zorder=3, **style)
    half, whole, flag, unit = (2.5, 5, 25, "m/s") if metric else (5, 10, 50, "kt")
    key = f"Half a barb is {half} {unit}, a whole one {whole}, and a flag {flag}. A ring is calm."
    axes.figure.text(0.5, 8 / axes.figure.bbox.height, key, ha="center", size=10, color=_FAINT_INK)


def _draw_legend(figure: Figure, palette: Palette, levels: NDArray[np.uint8]) -> Axes:
    stops = palette.stops_around(levels)
    per_stop = palette.levels_per_stop
    # The last class of a stepped scale has no upper edge, but needs a width.
    shown = np.arange(stops[0] * per_stop, (stops[-1] + palette.stepped) * per_stop + 1)
    colours = palette.table[np.minimum(shown, stops[-1] * per_stop)] / 255
    width, height = figure.bbox.size
    length = min(width - _LEFT - _RIGHT, 130 * len(stops))
    bar = figure.add_axes(((1 - length / width) / 2, 54 / height, length / width, 24 / height))
    bar.pcolormesh(shown / per_stop, [0, 1], colours[np.newaxis, :-1])
    ticks = np.array(stops, float)
    ticks[-1] += palette.stepped / 2
    bar.set_xticks(ticks, [palette.labels[stop] for stop in stops])
    bar.set_yticks([])
    bar.tick_params(length=0, pad=7, labelsize=13, labelcolor=_INK)
    bar.spines[:].set_color("#aab2bd")
    return bar


def _round_ticks(bar: Axes, palette: Palette, element: Element, unit: str) -> tuple[NDArray, ...]:
    """Round values in another unit, and their positions on the bar, which count its stops."""
    stops = convert(np.array(palette.stops), element.unit, unit, difference=element.is_error)
    if unit == "degC" and not element.is_error:
        ticks = np.arange(-60.0, 61, 5)
    else:
        nearest = np.abs(np.abs(stops)[:, None] - np.append(0, _ROUND_NUMBERS)).argmin(axis=1)
        ticks = np.unique(np.append(0, _ROUND_NUMBERS)[nearest] * np.sign(stops))
    positions = np.interp(ticks, stops, range(len(stops)), left=np.nan, right=np.nan)
    shown = (positions >= bar.get_xlim()[0]) & (positions <= bar.get_xlim()[1])
    return positions[shown], ticks[shown]


def _relabel(bar: Axes, palette: Palette, element: Element, unit: str) -> None:
    """The same colours, with their values in another unit."""
    if not palette.stepped:
        positions, ticks = _round_ticks(bar, palette, element, unit)
        bar.set_xticks(positions, [f"{tick:g}".replace("-", "\N{MINUS SIGN}") for tick in ticks])
        return
    edges = [f"{float(f'{convert(stop, element.unit, unit):.2g}'):,g}" for stop in palette.stops]
    bar.set_xticklabels(
        [*edges[:-1], palette.labels[-1].replace(f"{palette.stops[-1]:,g}", edges[-1])]
    )


def _add_celsius(bar: Axes, palette: Palette, element: Element) -> None:
    """A second scale above the bar."""
    positions, ticks = _round_ticks(bar, palette, element, "degC")
    scale = bar.secondary_xaxis("top")
    scale.set_ticks(positions, [f"{tick:g} °C" for tick in ticks])
    scale.tick_params(length=3, pad=1, labelsize=9, colors=_FAINT_INK)
    scale.spines[:].set_visible(False)


def _draw_titles(axes: Axes, field: xr.DataArray) -> None:
    unit = unit_label(field.attrs.get("units", ""))
    title = f"{field.attrs.get('long_name', field.name)}{f' ({unit})' if unit else ''}"
    caption = field_caption(field)
    write = partial(axes.annotate, xy=(0, 1), xycoords="axes fraction", textcoords="offset pixels")
    write(title, xytext=(0, 50), size=21, color=_INK, parse_math=False)
    write(caption, xytext=(0, 18), size=13, color=_FAINT_INK)


class Scene(NamedTuple):
    field: xr.DataArray
    stations: pd.DataFrame | None
    grid: Grid | None
    wind: Wind | None


def scene_of(
    path: Path, name: str | None, time: datetime | None, region: Box | None, grid: Grid | None
) -> Scene:
    """The first element and the first time at which it has values, unless others are named."""
    moved = open_lat_lon(path, region) if path.is_file() else None
    fields = moved or archived_fields(path)
    fields = fields.on(grid) if grid else fields
    if name and name.strip().lower() == "wind":
        name = "wind_speed"
    name = fields.named([name] if name else [])[0].name
    rows, columns = _window(fields, region) if region and not moved else EVERYWHERE
    field = _one_field(fields, name, time, rows, columns)

    valid, stations = time_of(field), None
    if valid and (folder := run_folder(fields, time_of(field, "cycle") or valid)):
        stations = RunStations(folder).behind(
            fields.elements[name], valid + (fields.day_ends or 0) * HOUR
        )
    wind = _wind(fields, field, rows, columns) if name in _WITH_BARBS else None
    coasts = fields.grid and find_grid(Geometry.from_field(field), [fields.grid])
    return Scene(field, stations, coasts, wind)


def _one_field(
    fields: Fields, name: str, time: datetime | None, rows: slice, columns: slice
) -> xr.DataArray:
    """At `time`, or else the first at which it has values. Of several cycles, from the newest."""
    series, steps = fields.dataset("us")[name].isel(y=rows, x=columns), fields.steps
    if time and "time" not in steps.coords:
        raise InputError(f"{fields.path}: has no times to choose from")
    order = np.arange(steps.size).reshape(steps.shape)
    order = (order[::-1] if "cycle" in steps.dims else order).ravel()
    if time:
        away = abs(pd.to_datetime(steps["time"].to_numpy().ravel(), utc=True) - time)
        order = order[np.argsort(away[order], kind="stable")]
    for position in order:
        field = series[np.unravel_index(position, steps.shape) if steps.dims else ()].load()
        if field.notnull().any():
            if time and (valid := time_of(field)) and valid != time:
                cause = f"has no field valid at {iso(time)}; the nearest is {iso(valid)}"
                raise InputError(f"{fields.path}: {cause}")
            return field
    raise InputError(f"{fields.path}: {name} has no values{' there' * (rows != slice(None))}")


def _window(fields: Fields, region: Box) -> tuple[slice, slice]:
    rows, columns = window_around(region, fields.geometry)
    if (points := min(rows.stop - rows.start, columns.stop - columns.start)) < MIN_SIDE_POINTS:
        cause = "too small to draw" if points else "off the grid (south and west are negative)"
        raise InputError(f"{fields.path}: the region is {cause}")
    return rows, columns


def _wind(fields: Fields, field: xr.DataArray, rows: slice, columns: slice) -> Wind | None:
    """Speed and direction have a file each, so the files beside one of them are looked at too."""
    geometry, valid = fields.geometry, time_of(field)
    try:
        if fields.path.match("ds.*.bin"):
            fields = open_fields(fields.path.parent)
        if fields.stored.keys() >= set(_BARBS) and same_points(geometry, fields.geometry):
            parts = (_one_field(fields, name, valid, rows, columns) for name in _BARBS)
            return Wind(*(part.to_numpy() for part in parts))
    except InputError:
        pass  # the field is drawn all the same
    return None
