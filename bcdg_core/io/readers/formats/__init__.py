"""The formats that hold reports. A new one is a module here and a line in `FORMATS`."""

from bcdg_core.io.readers.formats import (
    ghcn_dly,
    madis,
    metar_json,
    metar_tables,
    metar_text,
    mos_table,
    mos_text,
    ndbc,
    synoptic,
    user_table,
)

# The first to recognise a file reads it, so the particular stand before the general.
FORMATS = (
    madis.FORMAT,
    synoptic.FORMAT,
    metar_json.FORMAT,
    mos_text.FORMAT,
    ndbc.FORMAT,
    ghcn_dly.FORMAT,
    metar_tables.CACHE,
    metar_tables.IEM,
    metar_tables.THREDDS,
    mos_table.FORMAT,
    *user_table.NAMED,
    user_table.FORECASTS,
    user_table.OBSERVATIONS,
    metar_text.FORMAT,
)
