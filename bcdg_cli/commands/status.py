"""`bcdg status`"""

from datetime import datetime, timedelta
from pathlib import Path

from rich.console import Console
from rich.table import Table

from bcdg_cli.run_summary import age
from bcdg_core.base import times
from bcdg_core.base.errors import BcdgError
from bcdg_core.base.settings import Settings, load_settings
from bcdg_core.base.times import iso
from bcdg_core.grids import load_grid
from bcdg_core.products import PRODUCTS
from bcdg_core.runs import layout
from bcdg_core.runs.operations import (
    RunIndex,
    as_scheduled,
    products_on,
    served_grids,
    stretches,
)
from bcdg_core.runs.retention import disk_warning

_GAP_SPAN = timedelta(days=7)
_GAPS_SHOWN = 10


def status(*, out: Path | None = None, grid: str | None = None, config: Path | None = None) -> None:
    """Show each product's newest run, its age and the gaps. Exits with 1 if one is stale.

    Parameters
    ----------
    out
        The folder that is published in (default: output).
    grid
        Only this grid, by its name or file.
    config
        A TOML settings file.
    """
    settings = load_settings(config, out=out)
    if not (indexes := _watched(settings, grid)):
        raise BcdgError(f"{settings.out}: nothing has been published here")
    now = times.now()
    patience = timedelta(minutes=settings.serve.stale_after_minutes)
    served = (index for index in indexes if index.product.scheduled or settings.serve.products)
    states = {index: "stale" if index.is_stale(now, patience) else "fresh" for index in served}
    stale = [index for index, state in states.items() if state == "stale"]

    table = Table("Product", "Grid", "Newest run", "Age", "Result", "State", box=None)
    for index in indexes:
        state = states.get(index, "by hand")
        table.add_row(index.product.name, index.grid, *_newest(index, now), state)
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(table)
    for index in indexes:
        for line in _remarks(index):
            console.print(f"{_name(index)}: {line}", soft_wrap=True)
    if warning := disk_warning(settings.out, settings.serve.keep_days):
        console.print(warning, soft_wrap=True)
    if stale:
        raise BcdgError(f"stale: {', '.join(map(_name, stale))}")


def _watched(settings: Settings, only: str | None) -> list[RunIndex]:
    """The products and grids that the settings name or, where they name none, that have run."""
    expected = {(run.parent.parent.name, run.parent.name) for run in layout.run_dirs(settings.out)}
    grids = sorted({grid for _, grid in expected})
    if only:
        grids = [only if only in grids else load_grid(only).name]
    elif settings.serve.grids or settings.grid != Settings.model_fields["grid"].default:
        grids = list(served := served_grids(settings))
        # A product that runs on one of them is to run on all that it serves.
        running = {product for product, grid in expected if grid in grids}
        expected |= {(name, g) for g in grids for name in products_on(served[g]) if name in running}
    return [
        RunIndex(settings.out, as_scheduled(product, settings), grid)
        for product in settings.serve.products or PRODUCTS
        for grid in grids
        if settings.serve.products or (product, grid) in expected
    ]


def _newest(index: RunIndex, now: datetime) -> tuple[str, str, str]:
    if (record := index.newest()) is None:
        return "none", "", ""
    return iso(record.time), age(record.time, now), record.status + ", early" * bool(record.early)


def _remarks(index: RunIndex) -> list[str]:
    lines = []
    if record := index.newest():
        lines += record.problems + _gaps(index, record.time)
    if failure := index.last_failure():
        lines.append(f"{iso(failure.time)} failed: {'; '.join(failure.problems)}")
    return lines


def _gaps(index: RunIndex, newest: datetime) -> list[str]:
    gaps = stretches(index.gaps(newest, _GAP_SPAN), index.product.cadence)
    lines = [f"gap at {iso(a)}" if a == b else f"gap from {iso(a)} to {iso(b)}" for a, b in gaps]
    if len(lines) > _GAPS_SHOWN:
        lines[:-_GAPS_SHOWN] = [f"{len(lines) - _GAPS_SHOWN} earlier gaps"]
    return lines


def _name(index: RunIndex) -> str:
    return f"{index.product.name} on {index.grid}"
