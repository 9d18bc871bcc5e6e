"""The `[reading]` settings: how files are read."""

from bcdg_core.settings.section import Section


class ReadingSettings(Section):
    pass
