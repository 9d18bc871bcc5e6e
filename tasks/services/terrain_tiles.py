"""Elevation anywhere, from the Terrain Tiles on AWS.

They are squares of the Web Mercator map, 2**zoom around the earth, whose colours spell heights. The
sea has its depth, and there is no land mask.
"""

import io
import math
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from bcdg_core.base.settings.download import DownloadSettings
from bcdg_core.grids.build import HIGHEST_M
from bcdg_core.grids.geometry import Geometry
from bcdg_core.grids.mesh import DEGREES, Mesh, Raster
from tasks.services.client import Client, DownloadError, Place, Transient

CREDIT = (
    "Terrain Tiles by Mapzen, from SRTM, GMTED2010 and 3DEP (U.S. Geological Survey), ETOPO1 "
    "(NOAA) and national surveys: https://github.com/tilezen/joerd/blob/master/docs/attribution.md"
)

_TILES = Place("terrain_tiles", "terrain_tiles")
_PIXELS = 256  # along a tile's side
_EQUATOR_M = 40_075_017
_LAST_LATITUDE = 85.05  # where the square map ends
_FINEST_ZOOM = 15
_PIXELS_ACROSS_A_CELL = 2  # at least
_MOST_TILES = 1000  # a larger grid takes coarser ones
_AT_ONCE = 8


def elevation_tiles(geometry: Geometry, settings: DownloadSettings) -> Raster:
    """The tiles under a grid, joined."""
    zoom, rows, columns = _tiles_under(geometry)
    with Client(settings) as client, ThreadPoolExecutor(_AT_ONCE) as threads:

        def tile(place: tuple[int, int]) -> NDArray[np.float32]:
            row, column = place
            return _heights(client.fetch(_TILES, _heights, zoom=zoom, x=column % 2**zoom, y=row))

        try:
            tiles = np.array(list(threads.map(tile, product(rows, columns))))
        except DownloadError as error:
            raise DownloadError(
                f"the elevation tiles cannot be had ({error}); "
                "give an elevation model with --terrain FILE"
            ) from None
    joined = tiles.reshape(len(rows), len(columns), _PIXELS, _PIXELS).swapaxes(1, 2)
    heights = joined.reshape(len(rows) * _PIXELS, -1)
    east, south = (
        (np.arange(span.start * _PIXELS, span.stop * _PIXELS) + 0.5) / (_PIXELS * 2**zoom)
        for span in (columns, rows)
    )
    lat = np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * south))))
    return Raster.of("Terrain Tiles", Mesh.of(DEGREES, 360 * east - 180, lat), heights)


def _tiles_under(geometry: Geometry) -> tuple[int, range, range]:
    """The zoom, and the tiles' rows and columns. Columns count on across the date line."""
    lat, lon = geometry.places()
    middle = lon[lon.shape[0] // 2, lon.shape[1] // 2]
    lon = middle + (lon - middle + 180) % 360 - 180
    # The grid's edges on the map, which runs from 0 to 1 eastwards and southwards
    east = (np.array([lon.min(), lon.max()]) + 180) / 360
    edges = np.radians(np.clip([lat.max(), lat.min()], -_LAST_LATITUDE, _LAST_LATITUDE))
    south = (1 - np.arcsinh(np.tan(edges)) / np.pi) / 2
    cell = geometry.spacing_m / (_EQUATOR_M * np.cos(edges.mean()))

    def span(ends: NDArray, count: int) -> range:
        return range(math.floor((ends[0] - cell) * count), math.ceil((ends[1] + cell) * count))

    finest = math.ceil(math.log2(_PIXELS_ACROSS_A_CELL / (cell * _PIXELS)))
    for zoom in range(min(max(finest, 0), _FINEST_ZOOM), -1, -1):
        rows, columns = span(south, 2**zoom), span(east, 2**zoom)[: 2**zoom]
        rows = range(max(rows.start, 0), min(rows.stop, 2**zoom))
        if len(rows) * len(columns) <= _MOST_TILES:
            break
    return zoom, rows, columns


def _heights(body: bytes) -> NDArray[np.float32]:
    """Metres. A few tiles have single pixels higher than any mountain, which become gaps."""
    try:
        with Image.open(io.BytesIO(body), formats=["PNG"]) as image:
            if image.size != (_PIXELS, _PIXELS):
                raise DownloadError(f"not a tile of {_PIXELS} by {_PIXELS} pixels")
            colours = np.asarray(image.convert("RGB"), np.float32)
    except (OSError, SyntaxError):
        raise Transient("not a whole PNG picture") from None
    heights = colours @ np.array([256, 1, 1 / 256], np.float32) - 32768
    return np.where(heights > HIGHEST_M, np.nan, heights)
