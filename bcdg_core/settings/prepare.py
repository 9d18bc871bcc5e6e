"""The `[prepare]` settings: how reports become the points of an analysis."""

from bcdg_core.settings.section import Section


class PrepareSettings(Section):
    pass
