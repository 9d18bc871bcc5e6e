"""The data that the report's map loads as it is needed.

A page opened from a disk may not fetch files, but it may run scripts. So each piece of data is a
script that hands its JSON to the page's `receive`.
"""

import base64
import io
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bcdg_core.grids import Geometry
from bcdg_core.output.atomic import replacing
from bcdg_core.output.grib2_messages import Message
from bcdg_core.output.outlines import Line
from bcdg_core.output.palettes import Palette
from bcdg_core.reports import Origin

# An analysis keeps every CONUS gridpoint. A forecast has hundreds of fields, and keeps a quarter.
_MOST_PIXELS, _MOST_FORECAST_PIXELS = 4_000_000, 1_000_000


def write_places(path: Path, places: pd.DataFrame, geometry: Geometry, lines: list[Line]) -> None:
    """What all frames share: the outlines, and each station's name and position."""
    x, y = geometry.position(places["lat"], places["lon"])
    shared = {
        "lines": [_numbers(line.ravel(), 1) for line in lines],
        "station": places["station"].tolist(),
        "network": places["network"].tolist(),
        "elevation": _numbers(places["elevation_m"], 0),
        "x": _numbers(x, 2),
        "y": _numbers(y, 2),
    }
    _write_script(path, shared)


def write_frame(
    path: Path, message: Message, values: NDArray, rows: pd.DataFrame, palette: Palette
) -> range:
    """One field as a picture, with its reports. Gives the colour stops that it needs."""
    most = _MOST_FORECAST_PIXELS if message.cycle else _MOST_PIXELS
    stride = math.ceil(math.sqrt(values.size / most))
    levels = palette.levels(values[::stride, ::stride])
    png = io.BytesIO()
    palette.picture(levels).save(png, "PNG", compress_level=1)
    # A station far off the grid is unused, but nothing is wrong with it.
    on_grid = message.geometry.covers(*message.geometry.position(rows["lat"], rows["lon"]))
    rows = rows[rows["used"] | on_grid]
    origin, reason = rows["origin"].to_numpy(str), rows["reason"].to_numpy(object)
    frame = {
        "picture": f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}",
        "stride": stride,
        "place": rows["place"].tolist(),
        "value": _numbers(rows["value"], 2),
        "analysis": _numbers(rows["analysis"], 2),
        "origin": {int(at): origin[at] for at in np.flatnonzero(origin != Origin.REPORTED)},
        "rejected": {int(at): reason[at] for at in np.flatnonzero(~rows["used"])},
    }
    _write_script(path, frame)
    return palette.stops_around(levels)


def _numbers(values: ArrayLike, decimals: int) -> list[float | None]:
    rounded = np.asarray(values, float).round(decimals)
    return np.where(np.isfinite(rounded), rounded, np.array(None)).tolist()


def _write_script(path: Path, data: dict[str, Any]) -> None:
    arguments = json.dumps([path.stem, data], separators=(",", ":"))[1:-1]
    with replacing(path) as partial:
        partial.write_text(f"receive({arguments});\n", encoding="ascii")
