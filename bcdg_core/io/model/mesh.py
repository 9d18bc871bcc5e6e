"""Where a model's points lie: on a map projection, or on latitudes and longitudes."""

from dataclasses import dataclass

import eccodes
import numpy as np
from numpy.typing import ArrayLike, NDArray

from bcdg_core.grids.geometry import NDFD_EARTH_RADIUS_M, Geometry
from bcdg_core.grids.grib_keys import geometry_from_grib, lat_lon_axes

_GRID_RELATIVE_WINDS = 0b1000  # of the resolution and component flags


@dataclass(frozen=True)
class LatLon:
    """Rows run south to north, and columns east from `west` in equal steps."""

    latitudes: tuple[float, ...]
    west: float
    step: float
    columns: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.latitudes), self.columns

    @property
    def spacing_m(self) -> float:
        return float(np.radians(self.step)) * NDFD_EARTH_RADIUS_M

    def position(self, lat: ArrayLike, lon: ArrayLike) -> tuple[NDArray, NDArray]:
        """Fractional (column, row) of each place. The row is NaN beyond the first and the last."""
        rows = np.interp(np.asarray(lat), self.latitudes, range(self.shape[0]), np.nan, np.nan)
        # Rounded, lest the west edge go round the world.
        return (np.asarray(lon) - self.west).round(9) % 360 / self.step, rows


Mesh = Geometry | LatLon


def wraps(mesh: Mesh) -> bool:
    """Whether the first column follows the last."""
    return isinstance(mesh, LatLon) and abs(mesh.columns - 360 / mesh.step) < 0.1


def true_north(geometry: Geometry, column: NDArray, row: NDArray) -> tuple[NDArray, NDArray]:
    """The unit vector towards the north at grid positions, along the columns and the rows."""
    if geometry.projection == "mercator":
        return np.zeros_like(column + row), np.ones_like(column + row)
    # On a cone or a plane, meridians are straight lines through the pole.
    hemisphere = 1 if geometry.true_lat > 0 else -1
    pole_column, pole_row = map(float, geometry.position(90 * hemisphere, geometry.central_lon))
    across, up = hemisphere * (pole_column - column), hemisphere * (pole_row - row)
    length = np.sqrt(across**2 + up**2) + 1e-9
    return across / length, up / length


def mesh_of(handle: int) -> Mesh:
    """The points of an ecCodes message, in the order of `grib_values`."""
    axes = lat_lon_axes(handle)
    if axes is None:
        return geometry_from_grib(handle)
    latitudes, west, step = axes
    return LatLon(tuple(latitudes.tolist()), west, step, eccodes.codes_get(handle, "Ni"))


def winds_follow_grid(handle: int) -> bool:
    """Whether a message's u and v run along its columns and rows, instead of east and north."""
    is_projected = not eccodes.codes_get(handle, "gridType").startswith("regular")
    flags = eccodes.codes_get(handle, "resolutionAndComponentFlags")
    return is_projected and bool(flags & _GRID_RELATIVE_WINDS)
