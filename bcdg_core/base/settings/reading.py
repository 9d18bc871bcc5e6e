"""The `[reading]` settings: how files are read."""

from typing import Literal

from pydantic import Field, field_validator

from bcdg_core.base.settings.section import Section
from bcdg_core.base.times import zone_or_offset


class ReadingSettings(Section):
    units: dict[str, str] = Field(default_factory=dict)
    """Units of table columns whose names carry none, such as `{temp = "C", elevation = "ft"}`."""
    columns: dict[str, str] = Field(default_factory=dict)
    """A table's own column names and what they mean, such as `{Lufttemperatur = "temp_c"}`."""
    extra_columns: tuple[str, ...] = ()
    """Other numeric columns of a table to read as they are, such as `["pm25"]`."""
    wide: str | None = None
    """What a table with a column for each station holds, as a column's name such as "temp_c"."""
    time_zone: str | None = None
    """The zone of table times that name none, such as "America/Denver" or "-03:30"; else UTC."""
    date_order: Literal["day-first", "month-first"] | None = None
    """How to read a date like 01/02/2024 in a table whose other dates do not settle it."""
    max_text_mb: int = Field(default=500, gt=0)
    """The largest text file to read, after decompression."""
    max_binary_mb: int = Field(default=2000, gt=0)
    """The largest netCDF, Parquet or zip file to read, after decompression."""
    max_rows: int = Field(default=5_000_000, gt=0)
    """The most lines or records that one file may hold."""

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None and zone_or_offset(name) is None:
            raise ValueError(f"{name!r} is not a zone such as America/Denver or -03:30")
        return name
