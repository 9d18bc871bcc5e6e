"""Models' fields at the surface, from GRIB2 or from netCDF and xarray on latitude and longitude."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcdg_core.grids.grib_keys import grib_values
from bcdg_core.io.model.inventory import Entry, entries
from bcdg_core.io.model.mesh import Mesh, mesh_of, winds_follow_grid

_HEIGHTS_M = {"temp": 2, "dewpoint": 2, "humidity": 2}
_HEIGHTS_M |= {"u": 10, "v": 10, "speed": 10, "direction": 10}
_NCEP, _ECMWF = 7, 98
_NCEP_MODELS = {81: "GFS", 96: "GFS", 83: "HRRR", 84: "NAM", 104: "NBM", 105: "RAP"}
_NCEP_MODELS |= {109: "RTMA", 118: "URMA", 134: "RRFS"}
UNNAMED = "model"


class Model(NamedTuple):
    name: str
    mesh: Mesh


@dataclass(frozen=True)
class ModelField:
    """One variable at one time. Fields that are equal have the same values."""

    model: Model
    variable: str  # `grid_u` and `grid_v` run along the mesh, `u` and `v` east and north
    cycle: datetime | None
    valid: datetime | None
    period: timedelta  # that ends at the valid time
    origin: object  # tells it from others with the same labels
    read: Callable[[], NDArray[np.float32]] = field(compare=False)
    """South row first, in K, m, m/s, mm, percent or degrees, with NaN for missing."""


def grib_fields(path: Path) -> Iterator[ModelField]:
    """The file's fields at the surface. Those before any damage are still given."""
    meshes: dict[bytes, tuple[Mesh, bool]] = {}
    version = path.stat().st_mtime_ns
    for entry in entries(path):
        name, level, unit = entry.variable
        if unit and (level, unit) != (_HEIGHTS_M.get(name), "m"):
            continue
        if entry.grid not in meshes:
            with entry.handle() as handle:
                meshes[entry.grid] = mesh_of(handle), winds_follow_grid(handle)
        mesh, along_grid = meshes[entry.grid]
        yield ModelField(
            Model(_model_name(*entry.producer), mesh),
            f"grid_{name}" if along_grid and name in ("u", "v") else name,
            entry.cycle,
            entry.valid,
            entry.period,
            (entry, version),
            partial(_decoded, entry),
        )


def _model_name(centre: int, number: int) -> str:
    names = {_NCEP: _NCEP_MODELS.get(number), _ECMWF: "ECMWF"}
    return names.get(centre) or UNNAMED


def _decoded(entry: Entry) -> NDArray[np.float32]:
    with entry.handle() as handle:
        values = grib_values(handle)
    return values if entry.factor == 1 else values * np.float32(entry.factor)
