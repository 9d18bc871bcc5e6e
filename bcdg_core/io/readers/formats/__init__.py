"""The formats that hold reports. A new table is a row of `LAYOUTS`, anything else a module here."""

from bcdg_core.io.readers.formats import (
    ghcn_dly,
    madis,
    metar_services,
    metar_text,
    mos_table,
    mos_text,
    synoptic,
    user_table,
)

# The first to recognise a file reads it, so the particular stand before the general.
FORMATS = (
    madis.FORMAT,
    synoptic.FORMAT,
    metar_services.JSON,
    mos_text.FORMAT,
    ghcn_dly.FORMAT,
    mos_table.FORMAT,
    *user_table.NAMED,
    user_table.FORECASTS,
    user_table.OBSERVATIONS,
    metar_text.FORMAT,
)
