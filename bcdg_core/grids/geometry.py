"""Where a grid's points lie, on a conformal projection of a sphere, and what they cover."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np
import pyproj
from numpy.typing import ArrayLike, NDArray

from bcdg_core.base.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_SAME_POINT = 0.02  # gridlengths; GRIB2 rounds the first point and the spacing
NDFD_EARTH_RADIUS_M = 6_371_200.0

# GRIB2 holds millionths of a degree and millimetres. Rounding alike keeps every format in step.
DEGREE_DECIMALS, METRE_DECIMALS = 6, 3

_CF_PROJECTIONS: dict[str, tuple[Literal["lambert", "polar", "mercator"], str]] = {
    "lambert_conformal_conic": ("lambert", "longitude_of_central_meridian"),
    "polar_stereographic": ("polar", "straight_vertical_longitude_from_pole"),
    "mercator": ("mercator", "longitude_of_projection_origin"),
}


def signed_longitude(lon: float) -> float:
    """A longitude from -180 up to 180."""
    return round((lon + 180) % 360 - 180, DEGREE_DECIMALS)


def mercator_meridian(west: float, east: float) -> float:
    """The central longitude that keeps a Mercator map's cut away from a grid and its stations."""
    margin = 10
    return 180.0 if (180 - west + margin) % 360 <= (east - west) % 360 + 2 * margin else 0.0


@dataclass(frozen=True)
class Geometry:
    """Rows run south to north and columns west to east, from the first point."""

    projection: Literal["lambert", "polar", "mercator"]
    true_lat: float  # where the spacing is exact
    central_lon: float
    first_lat: float
    first_lon: float
    rows: int
    columns: int
    spacing_m: float
    second_true_lat: float | None = None  # of a secant Lambert cone
    earth_radius_m: float = NDFD_EARTH_RADIUS_M

    @classmethod
    def from_field(cls, field: "xr.DataArray") -> "Geometry":
        """The geometry of a field that `Grid.field` labelled, or of a window cut from one."""
        if not {"crs", "x", "y"} <= set(field.coords):
            raise InputError(f"{field.name} has no projection: it needs x, y and crs coordinates")
        return cls.from_cf(field["crs"].attrs, field["x"].to_numpy(), field["y"].to_numpy())

    @classmethod
    def from_cf(cls, mapping: Mapping[str, Any], x_m: NDArray, y_m: NDArray) -> "Geometry":
        """The inverse of `grid_mapping`, `x_m` and `y_m`."""
        try:
            projection, meridian = _CF_PROJECTIONS[mapping["grid_mapping_name"]]
            parallels = [float(lat) for lat in np.atleast_1d(mapping["standard_parallel"])]
            central_lon, radius = float(mapping[meridian]), float(mapping["earth_radius"])
        except KeyError:
            raise InputError(
                "the projection is not Lambert, polar stereographic or Mercator on a sphere"
            ) from None
        second = None if parallels[-1] == parallels[0] else parallels[-1]
        spacing = _square_spacing(x_m, y_m)
        if spacing is None:
            raise InputError("x and y do not rise in equal steps")
        shape = len(y_m), len(x_m)
        unplaced = cls(projection, parallels[0], central_lon, 0, 0, *shape, spacing, second, radius)
        return unplaced.starting_at(x_m[0], y_m[0])

    def starting_at(self, x_m: float, y_m: float) -> Self:
        """The same projection and size, with the first point at these projected coordinates."""
        lon, lat = self.proj(x_m, y_m, inverse=True)
        return replace(self, first_lat=round(lat, DEGREE_DECIMALS), first_lon=signed_longitude(lon))

    def window(self, rows: slice, columns: slice) -> Self:
        x, y = self.x_m[columns], self.y_m[rows]
        return replace(self, rows=len(y), columns=len(x)).starting_at(x[0], y[0])

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def true_lats(self) -> tuple[float, float]:
        """Both standard parallels of a Lambert cone. Those of a tangent one are equal."""
        second = self.true_lat if self.second_true_lat is None else self.second_true_lat
        return self.true_lat, second

    @cached_property
    def grid_mapping(self) -> dict[str, Any]:
        """The projection as CF attributes."""
        by_projection: dict[str, dict[str, Any]] = {
            "lambert": {
                "grid_mapping_name": "lambert_conformal_conic",
                "standard_parallel": list(self.true_lats),
                "longitude_of_central_meridian": self.central_lon,
                "latitude_of_projection_origin": self.true_lat,
            },
            "polar": {
                "grid_mapping_name": "polar_stereographic",
                "standard_parallel": self.true_lat,
                "straight_vertical_longitude_from_pole": self.central_lon,
                "latitude_of_projection_origin": 90.0 if self.true_lat > 0 else -90.0,
            },
            "mercator": {
                "grid_mapping_name": "mercator",
                "standard_parallel": self.true_lat,
                "longitude_of_projection_origin": self.central_lon,
            },
        }
        return by_projection[self.projection] | {
            "false_easting": 0.0,
            "false_northing": 0.0,
            "earth_radius": self.earth_radius_m,
            "crs_wkt": self.proj.crs.to_wkt(),
        }

    @cached_property
    def proj(self) -> pyproj.Proj:
        first, second = self.true_lats
        kind = {
            "lambert": f"lcc +lat_0={first} +lat_1={first} +lat_2={second}",
            "polar": f"stere +lat_0={90 if self.true_lat > 0 else -90} +lat_ts={self.true_lat}",
            "mercator": f"merc +lat_ts={self.true_lat}",
        }[self.projection]
        return pyproj.Proj(f"+proj={kind} +lon_0={self.central_lon} +R={self.earth_radius_m}")

    @cached_property
    def origin_m(self) -> tuple[float, float]:
        return self.proj(self.first_lon, self.first_lat)

    @property
    def x_m(self) -> NDArray[np.float64]:
        return self.origin_m[0] + self.spacing_m * np.arange(self.columns, dtype=float)

    @property
    def y_m(self) -> NDArray[np.float64]:
        return self.origin_m[1] + self.spacing_m * np.arange(self.rows, dtype=float)

    def coordinates(self) -> dict[str, Any]:
        """The xarray coordinates of a field on these points."""
        return {
            "y": ("y", self.y_m, {"standard_name": "projection_y_coordinate", "units": "m"}),
            "x": ("x", self.x_m, {"standard_name": "projection_x_coordinate", "units": "m"}),
            "crs": ((), 0, self.grid_mapping),
        }

    def position(self, lat: ArrayLike, lon: ArrayLike) -> tuple[NDArray, NDArray]:
        """Fractional (column, row) of each place; not finite where it cannot be projected."""
        x, y = self.proj(np.asarray(lon, dtype=float), np.asarray(lat, dtype=float))
        x0, y0 = self.origin_m
        return (np.asarray(x) - x0) / self.spacing_m, (np.asarray(y) - y0) / self.spacing_m

    def place(self, column: ArrayLike, row: ArrayLike) -> tuple[NDArray, NDArray]:
        """(latitude, longitude) of fractional grid positions."""
        x0, y0 = self.origin_m
        x = x0 + np.asarray(column, dtype=float) * self.spacing_m
        y = y0 + np.asarray(row, dtype=float) * self.spacing_m
        x, y = np.broadcast_arrays(x, y)
        lon, lat = self.proj(x, y, inverse=True)
        return np.asarray(lat), np.asarray(lon)

    def places(self) -> tuple[NDArray, NDArray]:
        """(latitude, longitude) of every gridpoint."""
        return self.place(np.arange(self.columns), np.arange(self.rows)[:, None])

    def covers(self, column: NDArray, row: NDArray) -> NDArray[np.bool_]:
        """Whether fractional positions lie in the cell of some gridpoint."""
        across = np.abs(column - (self.columns - 1) / 2) <= self.columns / 2
        return across & (np.abs(row - (self.rows - 1) / 2) <= self.rows / 2)


def _square_spacing(x_m: NDArray, y_m: NDArray) -> float | None:
    """The one step by which both axes rise, if there is one."""
    steps = np.concatenate([np.diff(x_m), np.diff(y_m)]).astype(float)
    if len(steps) == 0 or not steps.min() > 0.999 * steps.max() > 0:
        return None
    return round(float(steps.mean()), METRE_DECIMALS)


class Box(NamedTuple):
    """Degrees. A box whose west is greater than its east crosses the date line."""

    west: float
    south: float
    east: float
    north: float

    @property
    def width(self) -> float:
        return (self.east - self.west) % 360 or 360.0

    def lattice(self, count: int = 101) -> tuple[NDArray, NDArray]:
        """(latitude, longitude) of points all over the box, its edges included."""
        lats = np.linspace(self.south, self.north, count)
        lat, lon = np.meshgrid(lats, self.west + np.linspace(0, self.width, count))
        return lat, lon


def _lattice(geometry: Geometry) -> tuple[NDArray, NDArray]:
    """(latitude, longitude) of points all over a grid, its edges included."""
    rows, columns = (np.linspace(0, size - 1, 101) for size in geometry.shape)
    return geometry.place(columns, rows[:, None])


def overlap(one: Geometry, other: Geometry) -> bool:
    pairs = (one, other), (other, one)
    return any(outer.covers(*outer.position(*_lattice(inner))).any() for outer, inner in pairs)


def same_points(one: Geometry, other: Geometry) -> bool:
    """Whether two geometries differ by no more than the rounding of their files."""
    return one == other or (one.shape == other.shape and window_in(one, other) is not None)


def window_in(part: Geometry, whole: Geometry) -> tuple[slice, slice] | None:
    """The rows and columns of `whole` that are the points of `part`, if there are such."""
    corners = np.array([[0, 0, 1, 1], [0, 1, 0, 1]]) * [[part.columns - 1], [part.rows - 1]]
    found = np.array(whole.position(*part.place(*corners)))
    first = np.rint(found[:, :1])
    if not (whole.covers(*found).all() and np.abs(found - first - corners).max() < _SAME_POINT):
        return None
    column, row = first.ravel().astype(int)
    return slice(row, row + part.rows), slice(column, column + part.columns)


def bounding_boxes(geometry: Geometry) -> list[Box]:
    """Whole degrees, with one to spare: one box, or one on each side of the date line."""
    lat, lon = _lattice(geometry)
    south, north = max(math.floor(lat.min() - 1), -90), min(math.ceil(lat.max() + 1), 90)
    for pole in (90, -90):
        if geometry.covers(*geometry.position(pole, 0)):
            return [Box(-180, min(south, pole), 180, max(north, pole))]
    middle = lon[len(lon) // 2, len(lon) // 2]
    lon = middle + (lon - middle + 180) % 360 - 180
    west, east = math.floor(lon.min() - 1), math.ceil(lon.max() + 1)
    turns = [(max(west + turn, -180), min(east + turn, 180)) for turn in (360, 0, -360)]
    return [Box(left, south, right, north) for left, right in turns if left < right]
