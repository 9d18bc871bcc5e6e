from bcdg_core.runs.record import describe as describe  # moved
