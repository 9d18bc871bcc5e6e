from bcdg_core.results.viewer.rendering import withheld_error as withheld_error  # moved
