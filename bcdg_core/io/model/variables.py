"""What a model's fields hold, by their GRIB codes or their names, and in which unit."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcdg_core.base.errors import InputError
from bcdg_core.base.units import GRAVITY, UNIT_SPELLINGS, UNITS, convert, convertible
from bcdg_core.grids.mesh import DEGREES, Mesh
from bcdg_core.io.grib.reading import Record, is_from_stations, list_records

# Types of level, as in GRIB2's code table 4.5.
GROUND, PRESSURE, HEIGHT, OTHER_LEVEL = 1, 100, 103, 255
ALOFT = (PRESSURE, OTHER_LEVEL)
NEVER = 10**6  # hours after which a total since the cycle starts again
BUCKETS = (NEVER, 24, 12, 6, 3)
UNNAMED = "model"

# variable: its unit, the height at which it stands for the surface, and its names in ecCodes,
# cfgrib, ERA5, MERRA-2, CMIP, wgrib2, WRF, CF's table and bcdg
# fmt: off
_VARIABLES = {
    "temp": ("K", 2, "t2m 2t t2 tas tmp2m tmp_2maboveground 2m_temperature air_temperature temp"),
    "dewpoint": ("K", 2, "d2m 2d t2mdew dpt2m dpt_2maboveground 2m_dewpoint_temperature "
                 "dew_point_temperature dewpoint"),
    "humidity": ("percent", 2, "r2 2r hurs rh2m rh_2maboveground relative_humidity"),
    "moisture": ("1", 2, "q2 sh2 2sh huss qv2m specific_humidity"),
    "u": ("m s-1", 10, "u10 10u u10m uas ugrd_10maboveground 10m_u_component_of_wind "
          "eastward_wind x_wind wind_u"),
    "v": ("m s-1", 10, "v10 10v v10m vas vgrd_10maboveground 10m_v_component_of_wind "
          "northward_wind y_wind wind_v"),
    "speed": ("m s-1", 10, "si10 10si sfcwind wind_speed"),
    "direction": ("degree", 10, "wdir10 10wdir wind_from_direction"),
    "gust": ("m s-1", 0, "i10fg fg10 10fg gust gust_surface wind_speed_of_gust wind_gust"),
    "cloud": ("percent", 0, "tcc clt total_cloud_cover cloud_area_fraction sky_cover"),
    "low_cloud": ("percent", 0, "lcc low_type_cloud_area_fraction"),
    "middle_cloud": ("percent", 0, "mcc medium_type_cloud_area_fraction"),
    "high_cloud": ("percent", 0, "hcc high_type_cloud_area_fraction"),
    "ceiling": ("m", 0, "ceil ceiling"),
    "ceiling_altitude": ("m", 0, "hgt_cloudceiling"),
    "visibility": ("m", 0, "vis vis_surface visibility_in_air visibility"),
    "precipitation": ("mm", 0, "tp total_precipitation apcp_surface rainnc precipitation_amount "
                      "precipitation_amount_acc lwe_thickness_of_precipitation_amount"),
    "pressure": ("Pa", 0, "sp ps psfc pres_surface surface_air_pressure"),
    "sea_level_pressure": ("Pa", 0, "msl prmsl mslma psl slp prmsl_meansealevel "
                           "air_pressure_at_sea_level air_pressure_at_mean_sea_level"),
    "terrain": ("m", 0, "orog z phis hgt hgt_surface geopotential_at_surface surface_geopotential "
                "surface_altitude altitude terrain"),
    "land": ("1", 0, "lsm sftlf landmask land_surface land_sea_mask land_area_fraction "
             "land_binary_mask"),
    "height": ("m", 0, ""),
}
# fmt: on
_NAMED = {word: name for name, (*_, words) in _VARIABLES.items() for word in words.split()}
_NAMED_ON_LEVELS = {"t": "temp", "r": "humidity", "u": "u", "v": "v", "gh": "height"}
_GEOPOTENTIAL = "m2s2"
_UNIT_NAMED = UNIT_SPELLINGS | {"%": "percent", "gpm": "m", "kgm2": "mm"}
_UNIT_NAMED |= dict.fromkeys(("01", "1", "kgkg1", "kgkg", "proportion"), "1")

# By discipline, category and number, in the WMO's unit.
_CODED_ON_LEVELS: dict[tuple, str] = {
    (0, 0, 0): "temp",
    (0, 0, 6): "dewpoint",
    (0, 1, 1): "humidity",
    (0, 2, 0): "direction",
    (0, 2, 1): "speed",
    (0, 2, 2): "u",
    (0, 2, 3): "v",
    (0, 2, 8): "omega",
    (0, 3, 5): "height",
}
# Those of a single level, with its type as a fourth number.
_CODES_OF = {
    "terrain": [(0, 3, 5, 1), (0, 3, 6, 1), (0, 3, 4, 1), (2, 0, 7, 1)],
    "land": [(2, 0, 0, 1)],
    "gust": [(0, 2, 22, 1), (0, 2, 22, 103)],
    "visibility": [(0, 19, 0, 1)],
    "ceiling_altitude": [(0, 3, 5, 215)],
    "ceiling": [(0, 6, 13, 1), (0, 6, 13, 215)],
    "cloud": [(0, 6, 1, 1), (0, 6, 1, 10), (0, 6, 1, 200), (0, 6, 192, 1)],
    "low_cloud": [(0, 6, 3, 214)],
    "middle_cloud": [(0, 6, 4, 224)],
    "high_cloud": [(0, 6, 5, 234)],
    "precipitation": [(0, 1, 8, 1), (0, 1, 52, 1), (0, 1, 193, 1)],
    "sea_level_pressure": [(0, 3, 0, 101), (0, 3, 1, 101), (0, 3, 198, 101)],
}
_CODED: dict[tuple, str] = {code: name for name, codes in _CODES_OF.items() for code in codes}
_CODED_UNITS: dict[tuple, str] = {(0, 3, 4): "m2 s-2", (0, 6, 192): "1", (0, 1, 193): "m"}
_NCEP, _ECMWF = 7, 98
_LOCAL_TO: dict[tuple, int] = {(0, 6, 192): _ECMWF, (0, 1, 193): _ECMWF, (0, 3, 198): _NCEP}
# Of these, a mean or an extreme over the last hours will do for the value at their end.
_OVER_PERIODS = {"precipitation", "gust", "cloud"}
_NCEP_MODELS = {81: "GFS", 96: "GFS", 83: "HRRR", 84: "NAM", 104: "NBM", 105: "RAP"}
_NCEP_MODELS |= {109: "RTMA", 118: "URMA", 134: "RRFS"}
# By centre. Like the RRFS, the models of the COSMO consortium count their ceiling from the sea.
COSMO_CENTRES = {78: "edzw", 80: "cnmc", 215: "lssw", 250: "cosmo"}


class Variable(NamedTuple):
    """A quantity on a pressure level (`"hpa"`), above the ground (`"m"`), or with no level."""

    name: str
    level: int
    unit: str = "hpa"


class Model(NamedTuple):
    name: str
    mesh: Mesh


@dataclass(frozen=True)
class ModelField:
    """One variable at one time. Fields that are equal have the same values."""

    origin: object  # tells it from others with the same labels
    source: str  # for messages
    variable: Variable
    cycle: datetime | None
    valid: datetime | None
    model: Model = field(compare=False)
    read: Callable[[], NDArray[np.float32]] = field(compare=False)
    """South row first, in the variable's unit, with NaN for missing."""
    period: timedelta = timedelta(0)  # that ends at the valid time
    restarts: tuple[int, ...] | None = None
    """If an amount's period is not stated: the hours after which its maker's totals start again."""
    along_grid: bool = False  # u and v run along the mesh, instead of east and north
    is_from_stations: bool = False  # a finished analysis, which no station can judge

    @property
    def at_surface(self) -> str | None:
        """Its name in recipes, unless it is aloft."""
        name, level, unit = self.variable
        if unit and (unit != "m" or name not in _VARIABLES or level != _VARIABLES[name][1]):
            return None
        return f"grid_{name}" if self.along_grid and name in ("u", "v") else name


def variable_named(word: str, level: tuple[int, float]) -> Variable | None:
    """A name says no more than its level allows: `z` is the terrain only at the ground."""
    word = word.lower()
    if word in _NAMED_ON_LEVELS:
        return _on_level(_NAMED_ON_LEVELS[word], level)
    has_own_level = any(map(str.isdigit, word))
    if (name := _NAMED.get(word)) is None or (level[0] in ALOFT and not has_own_level):
        return None
    height = _VARIABLES[name][1]
    if height and level[0] == HEIGHT and not has_own_level:
        return _on_level(name, level)
    return Variable(name, height, "m" if height else "")


def _on_level(name: str, level: tuple[int, float]) -> Variable | None:
    unit = {PRESSURE: "hpa", HEIGHT: "m"}.get(level[0])
    return Variable(name, round(level[1]), unit) if unit else None


def converter(stated: str | None, variable: str, word: str) -> Callable[[NDArray], NDArray]:
    """What turns values in the stated unit into the variable's. `word` names it in messages."""
    wanted = _VARIABLES[variable][0]
    if not stated and (wanted in ("percent", "mm") or word.lower() in ("z", "phis")):
        raise InputError(f"{word} names no unit, and models differ in it; give it `units`")
    spelling = re.sub(r"[^a-z0-9%]", "", (stated or wanted).lower())
    unit = stated if stated in UNITS else _UNIT_NAMED.get(spelling, spelling)
    if (variable, unit) == ("terrain", _GEOPOTENTIAL):
        return lambda values: values / np.float32(GRAVITY)
    if variable == "land" and unit != "percent":
        unit = wanted
    if not convertible(unit, wanted):
        raise InputError(f"{word} is in {stated!r}, which cannot be converted to {wanted}")
    return partial(convert, source=unit, target=wanted)


def ecmwf_restarts(mesh: Mesh, from_cycle: bool) -> tuple[int, ...]:
    """Its forecasts count from the cycle, ERA5-Land (of 0.1°) from midnight, ERA5 by the hour."""
    return (NEVER,) if from_cycle else (24,) if np.isclose(mesh.x[1] - mesh.x[0], 0.1, 1e-3) else ()


def grib_fields(path: Path) -> Iterator[ModelField]:
    """The fields of a file that bcdg has a use for. Those before any damage are still given."""
    version, is_finished = path.stat().st_mtime_ns, is_from_stations(path)
    for record in list_records(path):
        variable, unit = _identified(record)
        if variable is None or (record.period and variable.name not in _OVER_PERIODS):
            continue
        points = record.points()
        mesh = points if isinstance(points, Mesh) else Mesh.on(points)
        centre, number = record.producer
        name = {_NCEP: _NCEP_MODELS.get(number), _ECMWF: "ECMWF"}.get(centre) or UNNAMED
        if variable.name == "ceiling" and (name == "RRFS" or centre in COSMO_CENTRES):
            variable = variable._replace(name="ceiling_altitude")
        restarts = None
        if variable.name == "precipitation" and centre == _ECMWF and record.parameter is None:
            # In edition 1, its totals are labelled as a moment's or as the last hour's.
            is_by_hour = record.period == timedelta(hours=1)
            restarts = ecmwf_restarts(mesh, from_cycle=not is_by_hour)
        yield ModelField(
            (record, version),
            str(path),
            variable,
            record.cycle,
            record.valid,
            Model(name, mesh),
            partial(_decoded, record, variable.name, unit),
            record.period,
            restarts,
            record.along_grid and mesh.crs != DEGREES,
            is_finished,
        )


def _identified(record: Record) -> tuple[Variable | None, str | None]:
    """The variable, and its unit if that may not be ours."""
    code, centre = record.parameter, record.producer[0]
    if code is None:
        word, _, unit = record.names()
        return variable_named(word, record.level), unit
    if not record.is_plain or _LOCAL_TO.get(code, centre) != centre:
        return None, None
    if name := _CODED.get((*code, record.level[0])):
        return Variable(name, 0, ""), _CODED_UNITS.get(code)
    if code in _CODED_ON_LEVELS and not record.is_layer:
        return _on_level(_CODED_ON_LEVELS[code], record.level), None
    return None, None


def _decoded(record: Record, variable: str, unit: str | None) -> NDArray[np.float32]:
    return converter(unit, variable, variable)(record.values()) if unit else record.values()
