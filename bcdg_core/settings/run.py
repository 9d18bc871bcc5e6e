"""The `[run]` settings: how a run is carried out."""

from bcdg_core.settings.section import Section


class RunSettings(Section):
    pass
