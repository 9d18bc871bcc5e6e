from bcdg_core.analysis.scales import from_categories, to_categories  # moved  # noqa
