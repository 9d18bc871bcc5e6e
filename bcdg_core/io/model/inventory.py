from bcdg_core.io.grib.reading import list_records as entries  # moved  # noqa
