"""A run as the viewer's data: its fields, laid out twice, and what is drawn over them.

A *frame* is one field with its reports: what a map needs. A *band* is a few rows of every field:
what a meteogram needs, which would otherwise have to load hundreds of frames.
"""

import math
from concurrent.futures import Executor
from dataclasses import asdict, dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any, get_args

import airportsdata
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.base.derived import ON_READING, flight_category
from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.reports import Origin, Surface
from bcdg_core.base.units import UnitSystem, convert, unit_in, unit_label
from bcdg_core.grids import LAND, Geometry, Grid
from bcdg_core.grids.sites import AGROUND_KM, SiteSampler, Where
from bcdg_core.io.grib.reading import Message, list_messages
from bcdg_core.products import PRODUCTS
from bcdg_core.quality.listing import station_records
from bcdg_core.results.annotations import date_caption, outlines, period_caption
from bcdg_core.results.open_run import RunStations, dated, grids_named_in
from bcdg_core.results.palettes import PALETTES, Palette, palette_for
from bcdg_core.results.series import EVERYWHERE, find_grid
from bcdg_core.results.viewer import rendering
from bcdg_core.results.viewer.codec import pack, step_of
from bcdg_core.results.viewer.rendering import as_script, numbers, sources_label
from bcdg_core.runs import layout
from bcdg_core.runs.record import RunRecord

# An analysis keeps every CONUS gridpoint. A forecast has hundreds of frames, and keeps a quarter.
_MOST_POINTS, _MOST_FORECAST_POINTS = 4_000_000, 1_000_000
_MOST_BANDS, _FEWEST_BAND_POINTS = 128, 16_384
_FLIGHT = ON_READING["flight_category"]

_Series = dict[str, list[Message]]


class RunData:
    """Writes a run's data into a `folder` that is not yet in place, so nobody sees half a file."""

    def __init__(
        self, path: Path, record: RunRecord, series: _Series, stations: RunStations, folder: Path
    ) -> None:
        self.path, self.record, self.stations, self.folder = path, record, stations, folder
        self._series = series | _flight_categories(series)
        self._geometry = geometry = next(iter(series.values()))[0].geometry
        self.grid = find_grid(geometry, grids_named_in(record), near=path)
        self._located = _locate(stations.places, geometry, self.grid)
        rows = max(geometry.rows / _MOST_BANDS, _FEWEST_BAND_POINTS / geometry.columns)
        self._band_rows = math.ceil(rows)

    def write(self, pool: Executor, pages: dict[str, str]) -> None:
        """`pages` is the HTML that the viewer shows around the run's maps."""
        self.folder.mkdir()
        record, records = self.record, self._records()
        manifest = {
            "format": rendering.FORMAT_VERSION,
            "version": (record.finished or record.started).timestamp(),
            "geometry": asdict(self._geometry),
            "bandRows": self._band_rows,
            "incrementPalette": _describe_palette(PALETTES["increment"]),
            "problems": record.problems,
            "providers": [provider.model_dump() for provider in record.networks],
            "layers": self._layers(pool),
            "hasRecords": bool(records),
        }
        self._append("map.js", _base_map(self._geometry, self.grid))
        self._append("stations.js", _station_list(self.stations, self._located))
        self._append("records.js", records)
        self._append(rendering.MANIFEST, manifest | pages)

    def _append(self, name: str, data: dict[str, Any]) -> None:
        with (self.folder / name).open("a", encoding="ascii") as file:
            file.write(as_script(data))

    def _layers(self, pool: Executor) -> dict[str, Any]:
        """Write every frame and band, and describe each element."""
        shown = {n: each for n, each in self._series.items() if not each[0].element.is_error}
        layers = {}
        for name, (layer, bands) in zip(
            shown, pool.map(self._element, shown.values()), strict=True
        ):
            layers[name] = layer
            if errors := self._series.get(f"{name}_error"):
                layer["error"] = self._companion(f"{name}-error", errors)
            if (model := self.record.background.get(name)) and model.file:
                self._companion(f"{name}-background", list_messages(self.path / model.file))
                layer["background"] = rendering.background_label(model)
            own = _FLIGHT.sources if name == _FLIGHT.name else [name]
            chances = (
                n for n, row in ELEMENTS.items() if row.chance_of and row.chance_of[0] in own
            )
            layer["chances"] = [chance for chance in chances if chance in shown]
            for number, band in enumerate(bands):
                self._append(f"band.{number}.js", {name: band})
        return layers

    def _element(self, messages: list[Message]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """Write an element's frames. Gives its description, and its part of each band."""
        element, height = messages[0].element, self._band_rows
        starts = range(0, self._geometry.rows, height)
        bands: list[dict[str, Any]] = [{"fields": []} for _ in starts]
        layer: dict[str, Any] = {}
        for message in messages:
            values, rows = message.values(), self.stations.behind(element, message.valid)
            layer = layer or _describe(messages, values, self.record)
            step = step_of(element, values)
            self._write_frame(element.name, message, values, reports=self._reports(rows))
            for band, start in zip(bands, starts, strict=True):
                band["fields"].append(pack(values[start : start + height], step))
            if message.cycle is None:
                for number, reports in self._observed(rows).items():
                    bands[number]["reports"] = reports
        return layer, bands

    def _companion(self, name: str, messages: list[Message]) -> dict[str, Any]:
        """Write the frames of an element's expected error or background. Gives its description."""
        for message in messages:
            self._write_frame(name, message, values := message.values())
        return _describe(messages, values, self.record)

    def _write_frame(self, name: str, message: Message, values: NDArray, **more: Any) -> None:
        most = _MOST_FORECAST_POINTS if message.cycle else _MOST_POINTS
        stride = math.ceil(math.sqrt(values.size / most))
        field = pack(values[::stride, ::stride], step_of(message.element, values))
        self._append(
            f"{name}-{message.valid:%Y%m%d%H%M}.js", {"field": field, "stride": stride} | more
        )

    def _records(self) -> dict[str, Any]:
        """By element, the columns of `bcdg stations` as they stood at an analysis's time."""
        record = self.record
        if not record.history_hours or PRODUCTS[record.product].is_forecast:
            return {}
        history = layout.history_dir(self.path.absolute().parents[3], record.grid)
        table = station_records(history, record.time, quick=True)
        return {str(element): _columns(rows) for element, rows in table.groupby("element")}

    def _reports(self, rows: pd.DataFrame) -> dict[str, Any]:
        """Columns of a frame's reports. Those that few reports fill are keyed by position."""
        origin, reason = rows["origin"].to_numpy(object), rows["reason"].to_numpy(object)
        reports: dict[str, Any] = {
            "place": rows["place"].tolist(),
            "value": numbers(rows["value"], 3),
            "analysis": numbers(rows["analysis"], 3),
            "origin": {int(n): origin[n] for n in np.flatnonzero(origin != Origin.REPORTED)},
            "unused": {int(n): reason[n] for n in np.flatnonzero(~rows["used"])},
            "local": np.flatnonzero(rows["local"].to_numpy(bool)).tolist(),
        }
        for key, column in (("adjustment", "adjustment"), ("ruleChange", "rule_change")):
            changed = np.flatnonzero(change := rows[column].to_numpy())
            reports[key] = dict(zip(changed.tolist(), numbers(change[changed], 3), strict=True))
        return reports

    def _observed(self, rows: pd.DataFrame) -> dict[int, list[tuple]]:
        """For each band: the station, its report as it came, and whether that was used."""
        band = self._located["row"].to_numpy()[rows["place"]] // self._band_rows
        reported = numbers(rows["value"] - rows["adjustment"] - rows["rule_change"], 3)
        reports = list(zip(rows["station"].tolist(), reported, rows["used"].tolist(), strict=True))
        bands: dict[int, list[tuple]] = {}
        for n in np.flatnonzero((rows["origin"] == Origin.REPORTED) & np.isfinite(band)):
            bands.setdefault(int(band[n]), []).append(reports[n])
        return bands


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


def _describe(messages: list[Message], values: NDArray, record: RunRecord) -> dict[str, Any]:
    element, date = messages[0].element, record.time if dated(record) else None
    step = step_of(element, values)
    judged = ELEMENTS[element.sources[0]] if element.direction and element.made_from else element
    return {
        "title": element.title,
        "madeFrom": sources_label(element.name),
        "judgedAs": judged.follows or judged.name,
        "periodHours": 24 if date else element.period_hours,
        "classes": element.classes,
        "unlimited": element.unlimited,
        "units": {units: _unit(element, units, step) for units in get_args(UnitSystem)},
        "palette": _describe_palette(palette_for(element.palette, values)),
        "times": [round(1000 * message.valid.timestamp()) for message in messages],
        "captions": [date_caption(date)]
        if date
        else [period_caption(each.valid, element, each.geometry) for each in messages],
    }


def _unit(element: Element, units: UnitSystem, step: float) -> dict[str, Any]:
    """How to show a value in a unit: as scale * value + shift, with so many decimals."""
    unit = unit_in(units, element.unit)
    scale = convert(1.0, element.unit, unit, difference=True)
    decimals = math.ceil(-math.log10(step * scale) - 1e-6)
    return {
        "label": unit_label(unit),
        "scale": scale,
        "shift": convert(0.0, element.unit, unit, difference=element.is_error),
        "decimals": min(max(decimals, 0), 8 if element.own else 2),
    }


def _describe_palette(palette: Palette) -> dict[str, Any]:
    return {
        "stops": palette.stops,
        "colours": palette.colours,
        "stepped": palette.stepped,
        "zeroLabel": palette.zero_label,
    }


def _base_map(geometry: Geometry, grid: Grid | None) -> dict[str, Any]:
    """Lines, land, and the towns from the largest to the smallest, at (column, row) positions."""
    with files("bcdg_core").joinpath("data/towns.csv.gz").open("rb") as file:
        towns = pd.read_csv(file, compression="gzip", keep_default_na=False)
    x, y = geometry.position(towns["lat"], towns["lon"])
    shown = geometry.covers(x, y)
    return {
        "lines": [numbers(line.ravel(), 1) for line in outlines(geometry, grid)],
        "land": grid and {"field": pack((grid.surface == LAND).astype(np.float32), 1), "stride": 1},
        "agroundKm": AGROUND_KM,
        "towns": {
            **{name: towns[name][shown].tolist() for name in ("name", "region", "state")},
            "x": numbers(x[shown], 1),
            "y": numbers(y[shown], 1),
        },
    }


def _locate(places: pd.DataFrame, geometry: Geometry, grid: Grid | None) -> pd.DataFrame:
    """Add each station's position (x, y), and the gridpoint (column, row) of its meteogram."""
    x, y = geometry.position(places["lat"], places["lon"])
    afloat = np.where(places["surface"].isin(["ocean", "inland_water"]), Surface.WATER, "")
    sites = SiteSampler(places[["lat", "lon", "network"]].assign(surface=afloat), grid or geometry)
    column, row = np.where(sites.on_grid, (sites.columns, sites.rows), np.nan)
    return places.assign(x=x, y=y, column=column, row=row)


def _station_list(stations: RunStations, located: pd.DataFrame) -> dict[str, Any]:
    """The stations, in the order that frames count them, and why any report was set aside."""
    set_aside: dict[str, list[str]] = {}
    for station, reason in stations.set_aside[["station", "reason"]].drop_duplicates().to_numpy():
        set_aside.setdefault(station, []).append(reason)
    known = airportsdata.load()
    airports = sorted(known.keys() & {*located["station"], *set_aside})
    return {
        **{name: located[name].tolist() for name in ("station", "network", "provider")},
        **{name: numbers(located[name], 2) for name in ("x", "y", "column", "row")},
        "elevation": numbers(located["elevation_m"], 0),
        # As pairs, since a station's name may be one that JavaScript's objects have already.
        "setAside": list(set_aside.items()),
        "names": [[id_, _airport_name(known[id_])] for id_ in airports],
    }


def _columns(records: pd.DataFrame) -> dict[str, list]:
    figures = ("hours", "bias", "bias_night", "bias_day", "exposure", "noise", "weight")
    since = (records["since"] - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(milliseconds=1)
    return {
        **{name: records[name].tolist() for name in ("station", "verdict")},
        **{name: numbers(records[name], 2) for name in figures},
        "since": numbers(since.where(~records["verdict"].isin(["ok", "new"])), 0),
    }


def _airport_name(airport: Any) -> str:
    return ", ".join(filter(None, (airport["name"], airport["city"], airport["subd"])))
