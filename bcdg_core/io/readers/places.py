from bcdg_core.io.readers.station_lists import places_in as places_in  # moved
from bcdg_core.io.readers.station_lists import read_sites as read_sites  # moved
