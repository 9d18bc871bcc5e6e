"""The `[download]` settings: where live data comes from."""

from bcdg_core.settings.section import Section


class DownloadSettings(Section):
    pass
