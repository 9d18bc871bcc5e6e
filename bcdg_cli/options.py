"""Flags that several commands share. One that is left out falls back on the settings."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from bcdg_core.base.errors import InputError

if TYPE_CHECKING:
    from bcdg_core.base.settings import Settings
    from bcdg_core.results.series import Fields

Paths = Annotated[list[Path] | None, Parameter(negative=())]


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class AnalysisOptions:
    grid: str | None = None
    """conus (the default), conus5km, alaska, hawaii, puertorico, guam, or a grid file."""
    preset: str | None = None
    """best (the default), paper, western-tile, or a preset file."""
    stations: Paths = None
    """A table of station positions. May be repeated."""
    config: Path | None = None
    """A TOML settings file."""

    def settings(self) -> "Settings":
        from bcdg_core.base.settings import load_settings

        return load_settings(**asdict(self))


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class RunOptions(AnalysisOptions):
    input: Paths = None
    """A file or folder to read instead of downloading. May be repeated."""
    also: Paths = None
    """A file or folder of your own to read beside the downloads. May be repeated."""
    out: Path | None = None
    """The folder to publish in (default: output)."""
    elements: str | None = None
    """Only these elements, separated by commas."""


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class ForecastOptions(RunOptions):
    max_hours: int | None = None
    """The last projection of a forecast to grid."""


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class ArchiveOptions:
    elements: str | None = None
    """Only these elements, separated by commas."""
    start: str | None = None
    """The first time that is wanted or, of forecasts, the first cycle."""
    end: str | None = None
    """The last one."""
    grid: str | None = None
    """The runs' grid, if it is not where they say. Sites need its terrain and coast."""

    @property
    def names(self) -> list[str]:
        return listed(self.elements)

    def open(self, path: Path) -> "Fields":
        from bcdg_core.grids import load_grid
        from bcdg_core.results.archive import archived_fields

        fields = archived_fields(path, self.start, self.end)
        return fields.on(load_grid(self.grid)) if self.grid else fields


def listed(flag: str | None) -> list[str]:
    """The items of a flag, which commas or spaces separate."""
    return (flag or "").replace(",", " ").split()


def numbers(flag: str, form: str, *counts: int) -> list[float]:
    """The numbers of a flag, of which there must be one of `counts`. `form` shows how it goes."""
    try:
        found = [float(word) for word in listed(flag)]
    except ValueError:
        found = []
    if len(found) not in counts:
        raise InputError(f"{flag!r} does not fit {form}")
    return found
