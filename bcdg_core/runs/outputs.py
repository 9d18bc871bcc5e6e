"""Making the elements' grids consistent with each other, and packing them as GRIB2.

In both steps the elements are worked on side by side, and one that fails does not stop the others.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bcdg_core.analysis.consistency import rules_for
from bcdg_core.analysis.finishing import derived, domain_of, mended
from bcdg_core.base.elements import Element
from bcdg_core.base.errors import BcdgError
from bcdg_core.base.text import counted
from bcdg_core.grids.grid import datetime64
from bcdg_core.io.grib.keys import Kind
from bcdg_core.io.netcdf import write_netcdf
from bcdg_core.runs import layout
from bcdg_core.runs.analyses import Analysed, message
from bcdg_core.runs.fields import Field
from bcdg_core.runs.record import ElementRecord, describe
from bcdg_core.runs.run import Run, log
from bcdg_core.runs.stations_csv import beside_grid, listing_stations


@dataclass(frozen=True)
class Consistent:
    """An element's grids as they are to be published, and its entry in the run's record."""

    entry: ElementRecord
    fields: dict[datetime, Field] = field(default_factory=dict)
    errors: dict[datetime, Field] = field(default_factory=dict)


def enforce_consistency(run: Run, analysed: dict[str, Analysed]) -> dict[str, Consistent]:
    """Apply the rules between elements, and derive the elements that are made from others."""
    for name in run.needed:  # in this order, those that it defers to are mended already
        try:
            _mend(run, name, analysed)
        except Exception as error:
            log.debug("Could not mend %s", name, exc_info=True)
            analysed = analysed | {name: Analysed(failure=describe(error))}
    return _each(run, lambda name: _consistent(run, name, analysed))


def export_grib2(run: Run, grids: dict[str, Consistent]) -> dict[str, ElementRecord]:
    """Write each element's files in the work folder."""
    packed = _each(run, lambda name: _packed(run, name, grids[name]))
    log.info("Packed %s", counted(sum(len(each.fields) for each in packed.values()), "grid"))
    return {name: each.entry for name, each in packed.items()}


def _each(run: Run, work: Callable[[str], Consistent]) -> dict[str, Consistent]:
    def attempt(name: str) -> Consistent:
        try:
            return work(name)
        except Exception as error:
            log.warning("Could not make %s: %s", name, describe(error))
            log.debug("The cause:", exc_info=True)
            return Consistent(ElementRecord(status="failed", reason=describe(error)))

    with ThreadPoolExecutor(run.concurrency) as threads:
        return dict(zip(run.elements, threads.map(attempt, run.elements), strict=True))


def _mend(run: Run, name: str, analysed: dict[str, Analysed]) -> None:
    """Apply an element's rules, and list its stations beside the values that are published."""

    def mend(time: datetime) -> tuple[dict[str, int], pd.DataFrame]:
        rows = listed[time].load() if time in listed else pd.DataFrame()
        if not rules_for(name):
            return {}, rows
        result = mended(element, fields[time].load(), time, domain, partial(_load, analysed))
        if any(result.counts.values()):
            fields[time].save(result.values)
        return result.counts, beside_grid(rows, result.values) if len(rows) else rows

    element, domain = run.settings.element(name), domain_of(run.grid)
    fields, listed = analysed[name].fields, analysed[name].rows
    if not fields:
        return
    with (
        run.step("consistency", name) as notes,
        listing_stations(run, name) as add_stations,
        ThreadPoolExecutor(run.concurrency) as threads,
    ):
        for counts, rows in threads.map(mend, fields):
            notes.count("gridpoints", counts)
            add_stations(rows)


def _load(analysed: dict[str, Analysed], name: str, time: datetime) -> NDArray | None:
    stored = analysed[name].fields.get(time)
    return stored.load() if stored else None


def _consistent(run: Run, name: str, analysed: dict[str, Analysed]) -> Consistent:
    element = run.settings.element(name)
    sources = [analysed[source] for source in element.sources]
    if failures := [source.failure for source in sources if source.failure]:
        raise BcdgError(failures[0])
    scarcest, *others = sorted(sources, key=lambda source: source.stations)
    times = [time for time in scarcest.fields if all(time in other.fields for other in others)]
    if not times and all(source.is_later for source in sources):
        return Consistent(ElementRecord(status="later", reason=f"after {run.max_hours} hours"))
    if not times:
        return Consistent(ElementRecord(status="absent", reason="not in the input"))
    counts = {"stations": scarcest.stations, "used": scarcest.used, "rejected": scarcest.rejected}
    entry = ElementRecord(status="published", valid_times=times).model_copy(update=counts)
    if not element.made_from:
        entry.score, entry.background = scarcest.score, scarcest.background
        return Consistent(entry, scarcest.fields, scarcest.errors)
    with run.step("consistency", name):
        made = ((time, derived(element, time, partial(_load, analysed))) for time in times)
        return Consistent(entry, {t: Field(run, each.values, element) for t, each in made if each})


def _packed(run: Run, name: str, grids: Consistent) -> Consistent:
    element = run.settings.element(name)
    for is_error, series in ((False, grids.fields), (True, grids.errors)):
        if series:
            with run.step("pack error" if is_error else "pack", name):
                write = _as_grib2 if element.grib else _as_netcdf
                grids.entry.files.append(write(run, element, series, is_error))
    for stored in grids.fields.values():
        stored.discard()
    return grids


def _as_grib2(run: Run, element: Element, series: dict[datetime, Field], is_error: bool) -> str:
    kind: Kind = "error" if is_error else "forecast" if run.product.is_forecast else "analysis"
    with (run.work / (file := layout.grib_name(element, error=is_error))).open("wb") as packed:
        for time, stored in series.items():
            packed.write(
                message(run, element, domain_of(run.grid).field(stored.load()), time, kind)
            )
    return file


def _as_netcdf(run: Run, element: Element, series: dict[datetime, Field], is_error: bool) -> str:
    """A user's own element that has no GRIB2 parameter. Its series is gathered on disk."""
    held, geometry = element.error if is_error else element, run.grid.geometry
    shape = len(series), *geometry.shape
    values = np.memmap(run.work / f"{held.name}.values", np.float32, "w+", shape=shape)
    for step, stored in enumerate(series.values()):
        values[step] = domain_of(run.grid).field(stored.load())
    coords = geometry.coordinates() | {"time": [datetime64(time) for time in series]}
    if run.product.is_forecast:
        coords["cycle"] = datetime64(run.time)
    array = xr.DataArray(values, coords, ("time", "y", "x"), held.name, held.attrs)
    write_netcdf([array], run.work / f"{held.name}.nc")
    return f"{held.name}.nc"
