"""Fields as a cloud-optimised GeoTIFF, for GIS programs."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr

from bcdg_core.base.errors import BcdgError, InputError
from bcdg_core.base.files import replacing
from bcdg_core.base.labels import time_of
from bcdg_core.base.progress import tracked
from bcdg_core.base.times import iso
from bcdg_core.grids import Geometry

GEOTIFF_SUFFIXES = (".tif", ".tiff")
_MOST_BANDS = 9_000  # a year of hours. A tile holds every band, and then takes 600 MB
_TILE = 128


def write_geotiff(fields: Iterable[xr.DataArray], path: Path) -> None:
    """A band for each time of each field. A lazy series is read one time after another."""
    try:
        import rasterio.shutil
    except ImportError:
        raise BcdgError('GeoTIFF needs an extra: `pip install ".[geotiff]"` in the clone') from None
    bands = [(field, step) for field in fields for step in np.ndindex(field.shape[:-2])]
    if len(bands) > _MOST_BANDS:
        raise InputError(f"{path}: {len(bands):,} times are too many; the most is {_MOST_BANDS:,}")
    geometry = Geometry.from_field(bands[0][0])
    size = geometry.spacing_m
    west, north = geometry.x_m[0] - size / 2, geometry.y_m[-1] + size / 2
    place = {"crs": geometry.proj.crs, "transform": rasterio.Affine(size, 0, west, 0, -size, north)}
    shape = {"count": len(bands), "height": geometry.rows, "width": geometry.columns}
    tiles = {"tiled": True, "blockxsize": _TILE, "blockysize": _TILE, "interleave": "band"}
    profile = place | shape | tiles | {"dtype": "float32", "nodata": np.nan}
    with replacing(path) as partial, tempfile.TemporaryDirectory(dir=path.parent) as folder:
        # GDAL's driver only copies, and would hold a file that is written directly in memory.
        with rasterio.open(draft := Path(folder, "draft.tif"), "w", **profile) as file:
            for band, (series, step) in enumerate(tracked(bands, "Writing bands"), start=1):
                field = series[step]
                times = {name: iso(t) for name in ("cycle", "time") if (t := time_of(field, name))}
                file.write(field.to_numpy()[::-1].astype(np.float32), band)
                file.set_band_unit(band, field.attrs["units"])
                file.set_band_description(band, " ".join([str(field.name), *times.values()]))
                file.update_tags(band, long_name=field.attrs["long_name"], **times)
        # Overviews take the nearest point, since directions and categories have no mean.
        options = {"resampling": "nearest", "compress": "deflate", "bigtiff": "if_safer"}
        rasterio.shutil.copy(draft, partial, driver="COG", blocksize=_TILE, **options)
