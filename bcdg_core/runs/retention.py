"""What the schedules have made: the only thing that is ever pruned, and what fills the disk."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from bcdg_core.base.files import replacing
from bcdg_core.base.times import now
from bcdg_core.products import PRODUCTS
from bcdg_core.quality.history import HISTORY
from bcdg_core.runs import layout
from bcdg_core.runs.operations import RunIndex
from bcdg_core.runs.publishing import delete_run
from bcdg_core.runs.record import RunRecord

_CLAIMS = ".scheduled"  # in the output folder
_DAY = timedelta(days=1)
_NOTICE_DAYS = 5  # enough for a long weekend


class _Claim(BaseModel):
    """A schedule's note that it made a run. One that was made again by hand is the operator's."""

    format_version: Literal[1] = 1
    product: str
    grid: str
    time: datetime
    started: datetime  # tells the schedule's version of the run from any other
    size: int
    downloads: dict[str, int]  # sizes, by the path under the raw files' folder


def claim(out: Path, record: RunRecord) -> None:
    """Note a run that a schedule has just made, unless it only improved on the operator's."""
    path = out / _CLAIMS / f"{layout.run_name(record.time)}.{record.product}.{record.grid}.json"
    if record.first_made and not path.exists():
        return
    raw, folder = out / layout.RAW, layout.run_dir(out, record.product, record.grid, record.time)
    downloads = earlier.downloads if (earlier := _read(path)) else {}
    for file in () if record.settings.get("input") else record.inputs:
        kept = Path(file.path).absolute()
        if kept.is_relative_to(raw) and kept.parent.name != layout.STATION_LISTS:
            downloads[kept.relative_to(raw).as_posix()] = file.size
    size = sum(file.stat().st_size for file in folder.rglob("*"))
    known = record.model_dump(include={"product", "grid", "time", "started"})
    with suppress(OSError), replacing(path) as partial:  # a full disk fails no published run
        partial.write_text(_Claim(**known, size=size, downloads=downloads).model_dump_json())


def prune(out: Path, cutoff: datetime) -> int:
    """Delete what was made before `cutoff`, but no product's newest run. Returns how many went."""
    claims, pruned = dict(_claims(out)), 0
    needed = {name for each in claims.values() if each.started >= cutoff for name in each.downloads}
    for path, old in claims.items():
        folder = layout.run_dir(out, old.product, old.grid, old.time)
        if old.started >= cutoff:
            continue
        if record := RunRecord.find(folder):
            if record.started != old.started:
                path.unlink(missing_ok=True)
                continue
            if record == RunIndex(out, PRODUCTS[old.product], old.grid).newest():
                continue
            pruned += 1
        delete_run(folder)
        for name in old.downloads.keys() - needed:
            (out / layout.RAW / name).unlink(missing_ok=True)
        if old.time < cutoff - HISTORY:  # no run that is kept looks so far back
            owners = (name for name, product in PRODUCTS.items() if product.makes_history)
            if not any(RunIndex(out, PRODUCTS[n], old.grid).published(old.time) for n in owners):
                layout.history_file(out, old.grid, old.time).unlink(missing_ok=True)
            path.unlink(missing_ok=True)
    return pruned


def disk_warning(out: Path, keep_days: float | None) -> str:
    """Empty, unless the disk will be full within days, if each is like the last."""
    today, kept = now(), timedelta(days=keep_days or 0)
    claims = [each for _, each in _claims(out, since=today - kept - 2 * _DAY)]

    def made(first: datetime, last: datetime) -> int:
        chosen = [each for each in claims if first < each.started <= last]
        downloads = {name: size for each in chosen for name, size in each.downloads.items()}
        return sum(each.size for each in chosen) + sum(downloads.values())

    if not (daily := made(today - _DAY, today)):
        return ""
    free = shutil.disk_usage(out).free
    for days in range(1, _NOTICE_DAYS + 1):
        freed = made(today - kept, today - kept + days * _DAY) if keep_days else 0
        if min(days, keep_days or days) * daily - freed > free:
            return (
                f"{out}: the disk will be full within {days} day(s), with {free / 1e9:,.1f} GB "
                f"free and {daily / 1e9:,.1f} GB made a day; free space, or set serve.keep_days"
            )
    return ""


def _claims(out: Path, since: datetime | None = None) -> Iterator[tuple[Path, _Claim]]:
    for path in sorted((out / _CLAIMS).glob("[0-9]*.json")):
        if (not since or path.name >= layout.run_name(since)) and (found := _read(path)):
            yield path, found


def _read(path: Path) -> _Claim | None:
    with suppress(OSError, ValidationError):  # another run is pruning too
        return _Claim.model_validate_json(path.read_bytes())
    return None
