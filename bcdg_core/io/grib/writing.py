"""Fields as GRIB2 messages.

Values are rounded to whole numbers here and packed as such, so packing loses nothing
further and `quantize` can tell exactly what a reader will get.
"""

from datetime import datetime, timedelta
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import eccodes
import numpy as np
from numpy.typing import NDArray

from bcdg_core.base.compiled import inlined, kernel
from bcdg_core.base.elements import Element
from bcdg_core.base.files import replacing
from bcdg_core.base.labels import time_of
from bcdg_core.base.settings.running import OutputSettings
from bcdg_core.base.times import utc
from bcdg_core.base.units import convert
from bcdg_core.grids import Geometry, Grid
from bcdg_core.io.grib.keys import (
    LAMP_PROCESS,
    MOS_PROCESS,
    NOAA_HIGHEST_FT,
    NOAA_UNLIMITED_FT,
    Kind,
    grib_of,
    grid_keys,
    identification_keys,
    local_use,
    product_keys,
    time_keys,
)
from bcdg_core.io.grib.packing import FEWEST, LARGEST, MISSING, data_sections

if TYPE_CHECKING:
    from bcdg_core.analysis import Analysis

_MISSING = 1e20  # marks missing points for ecCodes; it is not stored
_SUBSTITUTE = 9999.0  # what NDFD's readers expect in their place
_FAR_SUBSTITUTE = 9.999e20
_INDICATOR_OCTETS, _END = 16, b"7777"
# Less than this above a whole number is float32's noise, and is not rounded up.
_NOISE = 0.02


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


def encode(
    values: NDArray[np.floating],
    element: Element,
    geometry: Geometry,
    *,
    reference: datetime,
    valid: datetime,
    kind: Kind,
    settings: OutputSettings,
    process: int = LAMP_PROCESS,
) -> bytes:
    """One message from a field in the element's unit, south row first, with NaN for missing.

    `reference` is a forecast's cycle or an analysis's time, and `process` MDL's number for it.
    Packing releases the GIL, so threads can encode side by side.
    """
    if values.shape != geometry.shape:
        raise ValueError(f"a field of shape {values.shape} is not on a {geometry.shape} grid")
    reference, valid, noaa = utc(reference), utc(valid), settings.noaa_identifiers
    if noaa and element.unlimited:
        values = np.where(values > NOAA_HIGHEST_FT, np.float32(NOAA_UNLIMITED_FT), values)
    if kind != "forecast":
        # An analysed period is dated by its start, since not every reader counts backwards.
        reference = min(reference, valid - timedelta(hours=element.period_hours))
    handle = eccodes.codes_new_from_message(_blank_message(geometry))
    try:
        _set(handle, identification_keys(element, reference, kind, noaa=noaa))
        _set(handle, product_keys(element, kind, process, noaa=noaa))
        _set(handle, time_keys(element, reference, valid))
        data = _data(handle, values, element, settings.packing, difference=kind == "error")
        message = eccodes.codes_get_message(handle)
        grid, packing = (eccodes.codes_get_long(handle, f"offsetSection{n}") for n in (3, 5))
    finally:
        eccodes.codes_release(handle)
    body = (
        message[_INDICATOR_OCTETS:grid] + local_use(element) + message[grid:packing] + data + _END
    )
    return message[:8] + (_INDICATOR_OCTETS + len(body)).to_bytes(8) + body


@lru_cache(maxsize=4)
def _blank_message(geometry: Geometry) -> bytes:
    """On a small grid, describing it anew would take longer than packing a field."""
    handle = eccodes.codes_grib_new_from_samples("GRIB2")
    try:
        _set(handle, grid_keys(geometry))
        return eccodes.codes_get_message(handle)
    finally:
        eccodes.codes_release(handle)


def quantize(values: NDArray[np.floating], element: Element) -> NDArray[np.float32]:
    """What a reader gets back, in the element's unit. Order, zero and NaN are kept."""
    if element.grib is None:
        return np.asarray(values, np.float32)
    rounded = np.empty(np.shape(values), np.float32)
    _round_trip(np.ravel(values), scaling_of(element), rounded.reshape(-1))
    return rounded


class Scaling(NamedTuple):
    """From the element's unit to the whole numbers that are packed."""

    scale: float
    shift: float
    rounding: float
    avoided: float  # a visibility of 9999 m must not read as missing


def scaling_of(element: Element, *, difference: bool = False) -> Scaling:
    grib = grib_of(element)
    factor = 10.0**grib.decimals
    return Scaling(
        scale=convert(1.0, element.unit, grib.unit, difference=True) * factor,
        shift=convert(0.0, element.unit, grib.unit, difference=difference) * factor,
        rounding=1 - _NOISE if grib.round_up else 0.5,
        avoided=_SUBSTITUTE * factor if _reaches_substitute(element) else np.nan,
    )


@inlined
def _count(value: float, scaling: Scaling) -> float:
    count = np.floor(value * scaling.scale + (scaling.shift + scaling.rounding))
    return count + 1 if count == scaling.avoided else count


@kernel
def _round_trip(values: NDArray, scaling: Scaling, rounded: NDArray) -> None:
    for n in range(len(values)):
        rounded[n] = (_count(values[n], scaling) - scaling.shift) / scaling.scale


@kernel
def _counts(values: NDArray, scaling: Scaling) -> tuple[NDArray[np.int32], int, int, int]:
    """The whole numbers to pack, the least and greatest of them, and how many are not missing."""
    counts = np.empty(len(values), np.int32)
    low, high, present = np.int32(MISSING), np.int32(-MISSING), np.int32(0)
    for n in range(len(values)):
        is_there = not np.isnan(values[n])
        count = np.int32(min(max(_count(values[n], scaling), 1 - MISSING), MISSING - 1))
        counts[n] = count if is_there else MISSING
        low, high = min(low, counts[n]), max(high, count if is_there else np.int32(-MISSING))
        present += is_there
    return counts, int(low), int(high), int(present)


def _reaches_substitute(element: Element) -> bool:
    return convert(element.limits[1], element.unit, grib_of(element).unit) >= _SUBSTITUTE


def _data(
    handle: int, values: NDArray, element: Element, packing: str, *, difference: bool
) -> bytes:
    """Sections 5 to 7. ecCodes packs what our packer does not."""
    counts, low, high, present = _counts(values.ravel(), scaling_of(element, difference=difference))
    decimals, span = grib_of(element).decimals, high - low
    # Readers disagree about a constant field in CCSDS packing.
    is_ccsds = packing == "ccsds" and span > 0
    if not is_ccsds and present >= FEWEST and max(-low, high, span) < LARGEST:
        # GDAL misreads a substitute that lies among the values.
        substitute = _FAR_SUBSTITUTE if _reaches_substitute(element) else _SUBSTITUTE
        return data_sections(counts, low, decimals, substitute)
    kind, bits = ("grid_ccsds", span.bit_length()) if is_ccsds else ("grid_simple", 32)
    _set(handle, {"packingType": kind, "bitmapPresent": int(present < len(counts))})
    _set(handle, {"bitsPerValue": bits, "missingValue": _MISSING})
    # Set after the values, the scale only relabels them. ecCodes ignores that of a constant field.
    scale = decimals if span > 0 else 0
    unscaled = counts * 10.0 ** (scale - decimals)
    eccodes.codes_set_values(handle, np.where(counts == MISSING, _MISSING, unscaled))
    _set(handle, {"decimalScaleFactor": scale})
    start = eccodes.codes_get_long(handle, "offsetSection5")
    return eccodes.codes_get_message(handle)[start : -len(_END)]


def _set(handle: int, keys: dict[str, Any]) -> None:
    for key, value in keys.items():
        eccodes.codes_set(handle, key, value)
