"""Where a grid's points lie: a conformal projection of a sphere, a first point and a spacing."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pyproj
from numpy.typing import ArrayLike, NDArray

NDFD_EARTH_RADIUS_M = 6_371_200.0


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

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @cached_property
    def grid_mapping(self) -> dict[str, Any]:
        """The projection as CF attributes."""
        second = self.true_lat if self.second_true_lat is None else self.second_true_lat
        by_projection: dict[str, dict[str, Any]] = {
            "lambert": {
                "grid_mapping_name": "lambert_conformal_conic",
                "standard_parallel": [self.true_lat, second],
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
        second = self.true_lat if self.second_true_lat is None else self.second_true_lat
        kind = {
            "lambert": f"lcc +lat_0={self.true_lat} +lat_1={self.true_lat} +lat_2={second}",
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
        lon, lat = self.proj(*np.broadcast_arrays(x, y), inverse=True)
        return np.asarray(lat), np.asarray(lon)
