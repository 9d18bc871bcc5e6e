"""Made-up elevation models and masks, in the formats that people have them in."""

import eccodes
import numpy as np
import rasterio
import xarray as xr

from bcdg_core.io.grib.keys import grid_keys


def degrees(west, south, east, north, step):
    """(lat, lon) of the cell centres of a box, north row first."""
    lon = np.arange(west + step / 2, east, step)
    lat = np.arange(north - step / 2, south, -step)
    return np.meshgrid(lat, lon, indexing="ij")


def write_geotiff(path, values, west, north, step, crs="EPSG:4326", nodata=None):
    height, width = values.shape
    transform = rasterio.Affine(step, 0, west, 0, -step, north)
    profile = {"driver": "GTiff", "count": 1, "crs": crs, "transform": transform, "nodata": nodata}
    with rasterio.open(
        path, "w", height=height, width=width, dtype=values.dtype, **profile
    ) as file:
        file.write(values, 1)
    return path


def write_netcdf(path, values, lat, lon, name="elevation", units="m"):
    variable = ("lat", "lon"), values, {"units": units}
    xr.Dataset({name: variable}, {"lat": lat[:, 0], "lon": lon[0]}).to_netcdf(path)
    return path


def grib_message(geometry, flat_values, identity=(0, 3, 6), **keys):
    """Values as they are to be stored: in the order of the scanning mode among the keys."""
    names = "discipline", "parameterCategory", "parameterNumber"
    keys = grid_keys(geometry) | dict(zip(names, identity, strict=True)) | keys
    handle = eccodes.codes_grib_new_from_samples("GRIB2")
    for key, value in (keys | {"bitsPerValue": 24}).items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, np.ravel(flat_values).astype(float))
    message = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return message
