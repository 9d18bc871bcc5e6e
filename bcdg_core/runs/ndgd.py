"""The DC.ndgd tree, which holds the newest file of each element."""

import math
import struct
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from itertools import compress
from pathlib import Path

from bcdg_core.base.files import replacing
from bcdg_core.base.times import HOUR, latest_present
from bcdg_core.products.bulletins import SHORT_RANGE_BULLETINS, SHORT_RANGE_HOURS
from bcdg_core.runs import layout
from bcdg_core.runs.record import ElementRecord, RunRecord
from bcdg_core.runs.run import Run

# "GRIB", the message's length, and the reference time in section 1
_HEADER = struct.Struct(">4s4xQ12xH5B")


@contextmanager
def updating_ndgd(run: Run, record: RunRecord, made: Collection[str]) -> Iterator[None]:
    """Copy the packed files of these elements beside their places, and swap them in afterwards.

    A full disk thus shows before anything has changed. The caller holds the tree's lock.
    """
    withdrawn = []
    with ExitStack() as swaps:
        for place in layout.ndgd_folders(run.settings.out, run.product, run.grid.area, run.time):
            for name in _elements_to_update(run, record, made, place):
                entry = record.elements[name]
                belongs = _belongs(record, entry, place)
                for file in layout.grib_names(run.settings.element(name)):
                    if file in entry.files and any(belongs):
                        partial = swaps.enter_context(replacing(place.folder / file))
                        with partial.open("wb") as copy:
                            copy.writelines(compress(messages(run.work / file), belongs))
                    else:
                        withdrawn.append(place.folder / file)
        yield
    for path in withdrawn:
        path.unlink(missing_ok=True)


def _elements_to_update(
    run: Run, record: RunRecord, made: Collection[str], place: layout.NdgdFolder
) -> set[str]:
    """Those about which the run has something to say here, and no newer run has had its say."""
    stored = {
        name: _reference_time(place.folder / layout.grib_name(run.settings.element(name)))
        for name in made
        if record.elements[name].supersedes(place.hours.start)
    }
    remade = {name for name, time in stored.items() if time == run.time}
    present = latest_present()  # a file from the future had a mistyped time, and gives way
    older = {name for name, time in stored.items() if time and not run.time < time <= present}
    # A file that is not there may have been withdrawn by a newer run.
    vacant = {name for name, time in stored.items() if time is None}
    for folder in _newer_runs(run, place) if vacant else ():
        if (newer := RunRecord.find(folder)) and newer.status != "failed":
            vacant -= _superseded(newer, place)
        if not vacant:
            break
    return remade | ((older | vacant) & _superseded(record, place))


def _superseded(record: RunRecord, place: layout.NdgdFolder) -> set[str]:
    """The elements whose files of earlier times a run replaces or withdraws here.

    Projections that it lacks withdraw nothing if they may have been lost, or may be yet to come:
    the bulletin of the extended range arrives after that of the short range.
    """
    has_any = {name for name, e in record.elements.items() if any(_belongs(record, e, place))}
    is_extended = place.hours.start > SHORT_RANGE_HOURS
    if is_extended and not has_any and SHORT_RANGE_BULLETINS.intersection(record.guidance):
        return set()
    return {
        name
        for name, entry in record.elements.items()
        if entry.supersedes(place.hours.start) and (name in has_any or not entry.problems)
    }


def _belongs(record: RunRecord, entry: ElementRecord, place: layout.NdgdFolder) -> list[bool]:
    """For each of an element's messages, whether it goes here."""
    return [math.ceil((valid - record.time) / HOUR) in place.hours for valid in entry.valid_times]


def _newer_runs(run: Run, place: layout.NdgdFolder) -> Iterator[Path]:
    out = run.settings.out
    for folder in reversed(layout.run_dirs(out, run.product.name, run.grid.name)):
        time = layout.run_time(folder)
        if time <= run.time:
            return
        if place in layout.ndgd_folders(out, run.product, run.grid.area, time):
            yield folder


def messages(path: Path) -> Iterator[bytes]:
    """Each whole message of one of our own files, undecoded."""
    size = path.stat().st_size
    with path.open("rb") as file:
        while len(header := file.read(_HEADER.size)) == _HEADER.size:
            mark, length, *_ = _HEADER.unpack(header)
            if mark != b"GRIB" or not 0 < length - _HEADER.size <= size - file.tell():
                return
            yield header + file.read(length - _HEADER.size)


def _reference_time(path: Path) -> datetime | None:
    """The time of the run that made a file; None if the file is absent or not GRIB2."""
    try:
        with path.open("rb") as file:
            mark, _, year, month, day, hour, minute, _ = _HEADER.unpack(file.read(_HEADER.size))
        return datetime(year, month, day, hour, minute, tzinfo=UTC) if mark == b"GRIB" else None
    except (FileNotFoundError, struct.error, ValueError):
        return None
