"""The `[output]` settings: how GRIB2 is written."""

from typing import Literal

from bcdg_core.settings.section import Section


class OutputSettings(Section):
    packing: Literal["complex", "ccsds"] = "complex"
    """GRIB2 packing: complex (5.3) is NDFD's; ccsds (5.42) is faster, but old readers lack it."""
    noaa_identifiers: bool = False
    """Write NOAA's centre and process numbers in GRIB2, for software that insists on them."""
