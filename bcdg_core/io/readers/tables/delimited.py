from bcdg_core.io.readers.tables.cells import read_delimited as read_delimited  # moved
