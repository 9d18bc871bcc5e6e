"""The `[uncertainty]` settings: the error grids."""

from bcdg_core.settings.section import Section


class UncertaintySettings(Section):
    equations: str = "best"
    """The error equations: `best`, `paper`, or a file from `bcdg equations errors`."""
