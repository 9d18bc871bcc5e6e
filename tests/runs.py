"""Small made-up runs, and how GDAL places a file."""

import numpy as np
import pyproj
import rasterio

from bcdg_core.grids import Geometry

GEOMETRIES = {
    "lambert": Geometry("lambert", 25.0, -95.0, 39.0, -106.0, 20, 30, 25_000.0),
    "secant-south": Geometry("lambert", -30.0, 147.0, -39.0, 143.0, 20, 30, 25_000.0, -40.0),
    "across-greenwich": Geometry("lambert", 50.0, 0.0, 48.0, -4.0, 20, 30, 25_000.0),
    "polar-date-line": Geometry("polar", 60.0, -150.0, 48.0, 175.0, 20, 30, 50_000.0),
    "polar-south": Geometry("polar", -60.0, 166.0, -79.0, 150.0, 20, 30, 25_000.0),
    "mercator": Geometry("mercator", 20.0, 0.0, 18.0, -161.0, 20, 30, 25_000.0),
    "mercator-date-line": Geometry("mercator", -17.0, 180.0, -20.0, 176.0, 20, 30, 25_000.0),
}


def gdal_places(path):
    """The first band with its latitudes and longitudes, all south row first."""
    with rasterio.open(path) as source:
        rows, columns = np.indices(source.shape)
        x, y = np.reshape(source.xy(rows.ravel(), columns.ravel()), (2, *source.shape))
        lon, lat = pyproj.Proj(source.crs.to_wkt())(x, y, inverse=True)
        return source.read(1, masked=True).filled(np.nan)[::-1], lat[::-1], lon[::-1]
