"""One analysis as a GRIB2 file."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from bcdg_core.base.elements import Element
from bcdg_core.base.files import replacing
from bcdg_core.base.labels import time_of
from bcdg_core.base.settings.running import OutputSettings
from bcdg_core.grids import Grid
from bcdg_core.io.grib.encoding import encode
from bcdg_core.io.grib.keys import LAMP_PROCESS, MOS_PROCESS

if TYPE_CHECKING:
    from bcdg_core.analysis import Analysis


def write_grib(
    analysis: "Analysis", element: Element, grid: Grid, settings: OutputSettings, path: Path
) -> None:
    """One analysis as a GRIB2 file, with its expected error as a second message."""
    valid, cycle = time_of(analysis.field), time_of(analysis.field, "cycle")
    assert valid is not None
    message = partial(
        encode,
        element=element,
        geometry=grid.geometry,
        reference=cycle or valid,
        valid=valid,
        settings=settings,
        process=LAMP_PROCESS if cycle is None else MOS_PROCESS,
    )
    content = message(analysis.field.to_numpy(), kind="analysis" if cycle is None else "forecast")
    if analysis.error is not None:
        content += message(analysis.error.to_numpy(), kind="error")
    with replacing(path) as unfinished:
        unfinished.write_bytes(content)
