"""Making the elements' grids consistent with each other, and packing them as GRIB2.

In both steps the elements are worked on side by side, and one that fails does not stop the others.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bcdg_core.analysis.finishing import derived, domain_of, mended
from bcdg_core.base.elements import Element
from bcdg_core.base.text import counted
from bcdg_core.grids.grid import datetime64
from bcdg_core.io.grib.keys import Kind
from bcdg_core.io.netcdf import write_netcdf
from bcdg_core.runs import layout
from bcdg_core.runs.analyses import Analysed, Field, message
from bcdg_core.runs.record import ElementRecord, describe
from bcdg_core.runs.run import Run, log
from bcdg_core.runs.stations_csv import listing_stations


@dataclass(frozen=True)
class Consistent:
    """An element's grids as they are to be published, and its entry in the run's record."""

    entry: ElementRecord
    fields: dict[datetime, Field] = field(default_factory=dict)
    errors: dict[datetime, Field] = field(default_factory=dict)


def enforce_consistency(run: Run, analysed: Mapping[str, Analysed]) -> dict[str, Consistent]:
    """Apply the rules between elements, and derive the elements that are made from others."""
    for name in run.needed:  # in this order, those that it defers to are mended already
        try:
            _mend(run, name, analysed)
        except Exception as error:
            log.debug("Could not mend %s", name, exc_info=True)
            analysed = {**analysed, name: Analysed(failure=describe(error))}
    return dict(_each(run, run.elements, lambda name: _consistent(run, name, analysed)))


def export_grib2(run: Run, grids: Mapping[str, Consistent]) -> dict[str, ElementRecord]:
    """Write each element's files in the work folder."""
    packed = _each(run, grids, lambda name: _packed(run, name, grids[name]))
    entries = {name: result.entry for name, result in packed}
    log.info("Packed %s", counted(sum(len(e.valid_times) for e in entries.values()), "grid"))
    return entries


def _each(
    run: Run, names: Iterable[str], work: Callable[[str], Consistent]
) -> Iterator[tuple[str, Consistent]]:
    def attempt(name: str) -> tuple[str, Consistent]:
        try:
            return name, work(name)
        except Exception as error:
            log.debug("Could not make %s", name, exc_info=True)
            return name, _failed(run, name, describe(error))

    with ThreadPoolExecutor(run.concurrency) as threads:
        yield from threads.map(attempt, names)


def _failed(run: Run, name: str, reason: str) -> Consistent:
    log.warning("Could not make %s: %s", name, reason)
    return Consistent(ElementRecord(status="failed", reason=reason, max_hours=run.max_hours))


def _mend(run: Run, name: str, analysed: Mapping[str, Analysed]) -> None:
    """Apply an element's rules, and list its stations beside the values that are published."""

    def mend(time: datetime) -> tuple[dict[str, int], pd.DataFrame]:
        stored = fields[time]
        result = mended(element, stored.load(), time, domain, partial(_load, analysed))
        if any(result.counts.values()):
            stored.save(result.values)
        if time not in analysed[name].rows:
            return result.counts, pd.DataFrame()
        rows = analysed[name].rows[time].load()
        at = rows["gridpoint"].to_numpy()
        return result.counts, rows.assign(analysis=np.where(at < 0, np.nan, result.values[at]))

    element, domain, fields = run.settings.element(name), domain_of(run.grid), analysed[name].fields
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


def _load(analysed: Mapping[str, Analysed], name: str, time: datetime) -> NDArray | None:
    stored = analysed[name].fields.get(time)
    return stored.load() if stored else None


def _consistent(run: Run, name: str, analysed: Mapping[str, Analysed]) -> Consistent:
    element = run.settings.element(name)
    sources = [analysed[source] for source in element.sources]
    if failures := [source.failure for source in sources if source.failure]:
        return _failed(run, name, failures[0])
    scarcest, *others = sorted(sources, key=lambda source: source.stations)
    times = [time for time in scarcest.fields if all(time in other.fields for other in others)]
    if not times:
        return Consistent(_not_carried(run, is_later=all(source.is_later for source in sources)))
    fields = scarcest.fields
    if element.made_from:
        fields = _derive(run, element, times, analysed)
    entry = ElementRecord(
        status="published",
        max_hours=run.max_hours,
        valid_times=times,
        stations=scarcest.stations,
        used=scarcest.used,
        rejected=scarcest.rejected,
        score={} if others else scarcest.score,
        background=None if others else scarcest.background,
    )
    return Consistent(entry, fields, {} if others else scarcest.errors)


def _derive(
    run: Run, element: Element, times: list[datetime], analysed: Mapping[str, Analysed]
) -> dict[datetime, Field]:
    with run.step("consistency", element.name):
        made = ((time, derived(element, time, partial(_load, analysed))) for time in times)
        return {time: Field(run, result.values, element) for time, result in made if result}


def _not_carried(run: Run, *, is_later: bool) -> ElementRecord:
    if is_later:
        reason = f"none in the first {run.max_hours} hours"
        return ElementRecord(status="later", reason=reason, max_hours=run.max_hours)
    return ElementRecord(status="absent", reason="not in the input", max_hours=run.max_hours)


def _packed(run: Run, name: str, grids: Consistent) -> Consistent:
    if not grids.fields:
        return grids
    element = run.settings.element(name)
    with run.step("pack", name):
        files = (_as_grib2 if element.grib else _as_netcdf)(run, element, grids)
    for stored in grids.fields.values():
        stored.discard()
    return Consistent(grids.entry.model_copy(update={"files": files}))


def _as_grib2(run: Run, element: Element, grids: Consistent) -> list[str]:
    whole, files = domain_of(run.grid).field, []
    kind: Kind = "forecast" if run.product.is_forecast else "analysis"
    for error, series in ((False, grids.fields), (True, grids.errors)):
        if series:
            files.append(layout.grib_name(element, error=error))
            with (run.work / files[-1]).open("wb") as packed:
                for time, stored in series.items():
                    values = whole(stored.load())
                    packed.write(message(run, element, values, time, "error" if error else kind))
    return files


def _as_netcdf(run: Run, element: Element, grids: Consistent) -> list[str]:
    """A user's own element that has no GRIB2 parameter. Its series is gathered on disk."""
    geometry, files = run.grid.geometry, []
    for held, series in ((element, grids.fields), (element.error, grids.errors)):
        if series:
            files.append(layout.netcdf_name(held))
            shape = len(series), *geometry.shape
            values = np.memmap(run.work / f"{held.name}.values", np.float32, "w+", shape=shape)
            for step, stored in enumerate(series.values()):
                values[step] = domain_of(run.grid).field(stored.load())
            coords = geometry.coordinates() | {"time": [datetime64(time) for time in series]}
            if run.product.is_forecast:
                coords["cycle"] = datetime64(run.time)
            array = xr.DataArray(values, coords, ("time", "y", "x"), held.name, held.attrs)
            write_netcdf([array], run.work / files[-1])
    return files
