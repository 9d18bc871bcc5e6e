"""The `[run]`, `[output]` and `[uncertainty]` settings: how a run is made, and what it writes."""

from typing import Literal

from pydantic import Field, PositiveInt

from bcdg_core.base.settings.section import Section


class RunSettings(Section):
    wait_minutes: float = Field(default=15.0, ge=0, le=360)
    """How long a live run waits for input that is late, before it goes on without."""
    min_stations: int = Field(default=10, ge=1)
    """An element fails with fewer stations than this, if it usually has over ten times as many."""
    report: bool = True
    """Make report.html, the maps and Prefect's artifact once the GRIB2 is published."""
    netcdf: bool = False
    """Write each element as CF netCDF too, in the run's folder."""
    concurrency: PositiveInt | None = None
    """How many of the elements' tasks run at once. The default is one for each core, up to 3,
    and a backfill's runs share the cores. With 1, they are a single task."""
    dask: PositiveInt | str | None = Field(default=None, union_mode="left_to_right")
    """Run the elements' tasks on Dask: a scheduler's address, or a number of local processes."""


class OutputSettings(Section):
    packing: Literal["complex", "ccsds"] = "complex"
    """`complex` is NDFD's template 5.3. `ccsds` is template 5.42, which old readers lack."""
    noaa_identifiers: bool = False
    """Write NOAA's centre and process numbers in GRIB2, for software that insists on them."""


class UncertaintySettings(Section):
    equations: str = "best"
    """The error equations: `best`, `paper`, or a file from `bcdg equations errors`."""
