"""The formats that hold reports. A new table is a row of `LAYOUTS`, anything else a module here."""

from bcdg_core.io.readers.formats import (
    madis,
    metar_services,
    metar_text,
    mos_text,
    netcdf_stations,
    synoptic,
    user_table,
)

# The first to recognise a file reads it, so the particular stand before the general.
FORMATS = (
    netcdf_stations.TIME_SERIES,
    madis.FORMAT,
    synoptic.FORMAT,
    metar_services.JSON,
    mos_text.TEXT,
    user_table.DLY,
    mos_text.IEM,
    *user_table.NAMED,
    user_table.FORECASTS,
    user_table.OBSERVATIONS,
    metar_text.FORMAT,
)
