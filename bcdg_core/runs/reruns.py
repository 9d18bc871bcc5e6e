"""Making a run again. It is made whole, and replaces the stored one whole or not at all."""

from datetime import datetime, timedelta
from pathlib import Path

from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.errors import BcdgError, InputError
from bcdg_core.base.settings import Settings
from bcdg_core.grids import Geometry, load_grid
from bcdg_core.grids.geometry import same_points
from bcdg_core.io.grib.reading import list_messages
from bcdg_core.products import PRODUCTS, Product
from bcdg_core.runs import layout
from bcdg_core.runs.inputs import digest_of, input_files, readings_for
from bcdg_core.runs.operations import RunIndex
from bcdg_core.runs.record import ElementRecord, RunRecord, grouped


class BetterRunStands(BcdgError):
    """A rerun has published nothing, because it is clearly worse than what is there."""


def check_grid(settings: Settings) -> None:
    """An archive, its history and its folder under DC.ndgd belong to one grid."""
    grid = load_grid(settings.grid)
    for product in PRODUCTS.values():
        record = RunIndex(settings.out, product, grid.name).newest()
        if record and not _is_on(grid.geometry, record, folder := record.folder(settings.out)):
            raise InputError(
                f"{folder.parent} holds the runs of another grid named {grid.name}; "
                "give this grid's file another name, or choose another --out"
            )


def _is_on(geometry: Geometry, record: RunRecord, folder: Path) -> bool:
    files = folder.glob(layout.ANY_GRIB)  # which tell the grid of a release's run
    stored = record.geometry or next((list_messages(f)[0].geometry for f in files), geometry)
    return same_points(geometry, stored)


def as_rerun(product: Product, time: datetime, settings: Settings) -> Settings:
    """The settings, widened to all that a stored run of this time has."""
    check_grid(settings)
    folder = layout.run_dir(settings.out, product.name, load_grid(settings.grid).name, time)
    if (earlier := standing(folder)) is None:
        return settings
    lost = earlier.published.keys() - {*ELEMENTS, *settings.own_elements}
    own = {name: earlier.settings["own_elements"][name] for name in lost}
    hours = max(entry.max_hours for entry in earlier.elements.values())
    copies = (folder / f"{name}.nc" for name, e in earlier.published.items() if not e.is_netcdf)
    extras = {
        # A kill may have come between the grids and their report.
        "report": earlier.settings.get("run", {}).get("report")
        or (folder / layout.REPORT).exists(),
        "netcdf": any(copy.exists() for copy in copies),
    }
    known = {*product.elements, *settings.own_elements, *own}
    changes = {
        "own_elements": settings.own_elements | own,
        "elements": settings.elements
        and [*settings.elements, *sorted(known & {*earlier.elements})],
        "max_hours": settings.max_hours and max(settings.max_hours, hours),
        "run": settings.run.model_copy(update={name: True for name in extras if extras[name]}),
    }
    return Settings.model_validate(dict(settings) | changes)


def standing(folder: Path) -> RunRecord | None:
    """A folder's record, less the grids whose files are gone. None if that leaves none."""
    if (record := RunRecord.find(folder)) is None:
        return None
    entries = record.elements.items()
    record.elements = {n: e for n, e in entries if all((folder / f).is_file() for f in e.files)}
    return record if record.published else None


def best_of(record: RunRecord) -> dict[str, tuple[int, int]]:
    """By element, the most stations and points that this version or any before it has had."""
    best = {}
    for name, entry in record.published.items():
        stations, points = record.best.get(name, (0, 0))
        best[name] = max(stations, entry.stations), max(points, entry.used)
    return best


def how_worse(new: RunRecord, earlier: RunRecord) -> list[str]:
    """Why a run may not replace the stored one. Empty if it may."""
    if replaces_stand_in(new, earlier):  # which has other stations, elements and times
        old, times = earlier.valid_times, new.valid_times
        lost = [time for time in old if all(abs(time - t) > timedelta(days=1) for t in times)]
        return [f"{len(lost)} valid time(s) are gone"] if lost else []
    losses = (
        (name, _loss(new.elements.get(name), earlier.elements[name], *best))
        for name, best in best_of(earlier).items()
    )
    if found := grouped((name, loss) for name, loss in losses if loss):
        return found
    if set(new.problems) <= set(earlier.problems):
        return []
    # With a new fault, any loss may be its doing.
    if points_in(new) < points_in(earlier):
        return [f"{points_in(new):,} points in place of {points_in(earlier):,}"]
    without = earlier.background.keys() - new.background.keys()
    return grouped((name, "its background is gone") for name in without)


def replaces_stand_in(new: RunRecord, earlier: RunRecord) -> bool:
    return not set(earlier.stand_ins) <= set(new.stand_ins)


def points_in(record: RunRecord) -> int:
    return sum(entry.used for entry in record.published.values())


def _loss(new: ElementRecord | None, before: ElementRecord, stations: int, points: int) -> str:
    if new is None or new.status != "published":
        return new.reason if new and new.status == "failed" else "gone from the input"
    if lost := set(before.valid_times) - set(new.valid_times):
        return f"{len(lost)} valid time(s) are gone"
    if new.stations < stations / 2:
        return f"{new.stations:,} stations in place of {stations:,}"
    return f"{new.used:,} points in place of {points:,}" if new.used < points / 2 else ""


def why_remake(record: RunRecord, settings: Settings, input_changed: datetime) -> str:
    """Why a published run is worth making again; empty if it is not.

    `input_changed` is when any file of the input last did.
    """
    if record.early or not record.covers(settings.elements, settings.max_hours):
        return "it is incomplete"
    asked = settings.model_dump(mode="json", include={"input", "stations", "reading"})
    is_other = any(record.settings.get(name) != value for name, value in asked.items())
    if not is_other and input_changed <= (record.refused or record.started):
        return ""
    if record.status == "degraded":
        return "it is degraded, and its input has changed"
    if record.settings.get("input") and not settings.input:
        return "it was not made from downloads"
    if not (own := [*settings.input, *settings.also]):
        return ""
    readings = readings_for(PRODUCTS[record.product], record.time, settings, own)
    files = input_files(readings.values())
    present, recorded = ({f.sha256 for f in each if f.rows} for each in (files, record.inputs))
    # Input that has merely gone is no change, and nor is a log that has gained other hours.
    if present < recorded or (present == recorded and not record.reports_digest):
        return ""
    # The same files give other reports once a list of stations or `[reading]` is corrected.
    return "" if digest_of(readings.values()) == record.reports_digest else "its input has changed"
