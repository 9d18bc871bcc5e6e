"""The `[output]` settings: what is written, and how."""

from bcdg_core.settings.section import Section


class OutputSettings(Section):
    pass
