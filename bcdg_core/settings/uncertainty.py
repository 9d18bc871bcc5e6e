"""The `[uncertainty]` settings: the error grids."""

from bcdg_core.settings.section import Section


class UncertaintySettings(Section):
    pass
