"""The `[serve]` settings: schedules and housekeeping."""

from bcdg_core.settings.section import Section


class ServeSettings(Section):
    pass
