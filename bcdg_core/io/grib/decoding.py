from bcdg_core.io.grib.reading import Message as Message  # moved
from bcdg_core.io.grib.reading import list_messages as list_messages  # moved
