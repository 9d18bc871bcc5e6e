"""The formats that hold reports. A new one is a module here and a line in `FORMATS`."""

from bcdg_core.readers.formats import mos_text, user_table

# The first to recognise a file reads it, so the particular stand before the general.
FORMATS = (
    mos_text.FORMAT,
    user_table.FORECASTS,
    user_table.OBSERVATIONS,
)
