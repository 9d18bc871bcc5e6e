from bcdg_core.grids.sampling import Stencils, at_stations, guess_at_stations  # moved  # noqa
