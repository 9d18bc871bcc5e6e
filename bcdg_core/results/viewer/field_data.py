"""A run's fields as the viewer's data, laid out twice.

A *frame* is one field with its reports: what a map needs. A *band* is a few rows of every field:
what a meteogram needs, which would otherwise have to load hundreds of frames.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bcdg_core.base.elements import UNLIMITED_CEILING_FT, Element
from bcdg_core.base.reports import Origin
from bcdg_core.base.units import convert, unit_in, unit_label
from bcdg_core.grids import Geometry
from bcdg_core.io.grib.decoding import Message
from bcdg_core.results.captions import period_caption
from bcdg_core.results.palettes import Palette, palette_for
from bcdg_core.results.run_stations import RunStations
from bcdg_core.results.viewer.codec import pack, step_of
from bcdg_core.results.viewer.rendering import as_script, numbers, sources_label

# An analysis keeps every CONUS gridpoint. A forecast has hundreds of frames, and keeps a quarter.
_MOST_POINTS, _MOST_FORECAST_POINTS = 4_000_000, 1_000_000
_MOST_BANDS, _FEWEST_BAND_POINTS = 128, 16_384


def band_rows(geometry: Geometry) -> int:
    return math.ceil(max(geometry.rows / _MOST_BANDS, _FEWEST_BAND_POINTS / geometry.columns))


@dataclass(frozen=True)
class LayerWriter:
    folder: Path
    stations: RunStations
    located: pd.DataFrame  # the stations' places, with their gridpoints

    def element(self, messages: list[Message]) -> tuple[dict[str, Any], list[str]]:
        """Write an element's frames. Gives its description, and its script for each band."""
        element, geometry = messages[0].element, messages[0].geometry
        height = band_rows(geometry)
        starts = range(0, geometry.rows, height)
        bands: list[dict[str, Any]] = [{"fields": []} for _ in starts]
        layer: dict[str, Any] = {}
        for message in messages:
            values, rows = message.values(), self.stations.behind(element.name, message.valid)
            layer = layer or _describe(messages, values)
            step = step_of(element, values)
            self._write_frame(element.name, message, values, reports=self._reports(rows))
            for band, start in zip(bands, starts, strict=True):
                band["fields"].append(pack(values[start : start + height], step))
            if message.cycle is None:
                for number, reports in self._observed(rows, height).items():
                    bands[number]["reports"] = reports
        return layer, [as_script({element.name: band}) for band in bands]

    def companion(self, name: str, message: Message) -> dict[str, Any]:
        """Write the frame of an element's expected error or background. Gives its description."""
        values = message.values()
        self._write_frame(name, message, values)
        return _describe([message], values)

    def _write_frame(self, name: str, message: Message, values: np.ndarray, **more: Any) -> None:
        most = _MOST_FORECAST_POINTS if message.cycle else _MOST_POINTS
        stride = math.ceil(math.sqrt(values.size / most))
        field = pack(values[::stride, ::stride], step_of(message.element, values))
        script = as_script({"field": field, "stride": stride, **more})
        # The folder is not yet in place, so nobody can see half a file.
        (self.folder / f"{name}-{message.valid:%Y%m%d%H%M}.js").write_text(script, "ascii")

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

    def _observed(self, rows: pd.DataFrame, height: int) -> dict[int, list[tuple]]:
        """For each band: the station, its report as it came, and whether that was used."""
        band = self.located["row"].to_numpy()[rows["place"]] // height
        reported = numbers(rows["value"] - rows["adjustment"] - rows["rule_change"], 3)
        reports = list(zip(rows["station"].tolist(), reported, rows["used"].tolist(), strict=True))
        bands: dict[int, list[tuple]] = {}
        for n in np.flatnonzero((rows["origin"] == Origin.REPORTED) & np.isfinite(band)):
            bands.setdefault(int(band[n]), []).append(reports[n])
        return bands


def _describe(messages: list[Message], values: np.ndarray) -> dict[str, Any]:
    first = messages[0]
    element, step = first.element, step_of(first.element, values)
    return {
        "title": element.title,
        "madeFrom": sources_label(element.name),
        "judgedAs": "wind_speed" if element.name == "wind_dir" else element.follows or element.name,
        "periodHours": element.period_hours,
        "unlimited": UNLIMITED_CEILING_FT if element.name == "ceiling" else None,
        "units": {
            "us": _unit(element, element.unit, step, first.is_error),
            "metric": _unit(element, unit_in("metric", element.unit), step, first.is_error),
        },
        "palette": describe_palette(palette_for(element.palette, values)),
        "times": [round(1000 * message.valid.timestamp()) for message in messages],
        "captions": [period_caption(each.valid, element, each.geometry) for each in messages],
    }


def _unit(element: Element, unit: str, step: float, is_error: bool) -> dict[str, Any]:
    """How to show a value in a unit: as scale * value + shift, with so many decimals."""
    scale = convert(1.0, element.unit, unit, difference=True)
    decimals = math.ceil(-math.log10(step * scale) - 1e-6)
    return {
        "label": unit_label(unit),
        "scale": scale,
        "shift": convert(0.0, element.unit, unit, difference=is_error),
        "decimals": min(max(decimals, 0), 8 if element.own else 2),
    }


def describe_palette(palette: Palette) -> dict[str, Any]:
    return {
        "stops": palette.stops,
        "colours": palette.colours,
        "stepped": palette.stepped,
        "zeroLabel": palette.zero_label,
    }
