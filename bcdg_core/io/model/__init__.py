"""Numerical model output in GRIB2, netCDF or xarray: what it holds, and its values at places."""

from bcdg_core.io.model.cycles import ModelFiles
from bcdg_core.io.model.inventory import Fields, Variable
from bcdg_core.io.model.sampler import Sampler

__all__ = ["Fields", "ModelFiles", "Sampler", "Variable"]
