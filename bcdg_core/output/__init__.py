"""GRIB2, netCDF, maps, the run report and the directory layout."""
