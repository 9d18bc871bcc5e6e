from bcdg_core.analysis.uncertainty.nearby import Places  # moved  # noqa
