"""Deleting old runs and raw files."""

import shutil
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from bcdg_core.operations.history import History
from bcdg_core.output import layout
from bcdg_core.products import PRODUCTS


def prune_runs(out: Path, written_before: datetime) -> int:
    """Delete old runs, but never a product's newest on a grid. Returns how many went.

    Age counts from when a run was written, so a backfill of last year is not deleted at once.
    """
    pruned = 0
    for product in PRODUCTS.values():
        folders = layout.run_dirs(out, product.name)
        for grid in {folder.parent.name for folder in folders}:
            if newest := History(out, product, grid).newest():
                folders.remove(layout.run_dir(out, product.name, grid, newest.time))
        pruned += sum(_delete_run(folder, written_before) for folder in folders)
    return pruned


def prune_raw(out: Path, written_before: datetime) -> int:
    """Delete old downloads and the folders that they leave empty. Returns how many files went."""
    pruned = 0
    # Sorted backwards, a folder comes after its content. Its age is taken before that goes.
    old = [path for path in (out / layout.RAW).rglob("*") if _is_old(path, written_before)]
    for path in sorted(old, reverse=True):
        if path.is_dir():
            with suppress(OSError):  # it holds newer files
                path.rmdir()
        else:
            path.unlink(missing_ok=True)
            pruned += 1
    return pruned


def _delete_run(folder: Path, written_before: datetime) -> bool:
    if not _is_old(folder, written_before):
        return False
    # The record goes first: what a kill leaves behind must not look like a complete run.
    (folder / layout.RECORD).unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)
    return not folder.exists()


def _is_old(path: Path, written_before: datetime) -> bool:
    """A link is the operator's own doing, and is never old."""
    try:
        return not path.is_symlink() and path.stat().st_mtime < written_before.timestamp()
    except FileNotFoundError:  # another run is pruning too
        return False
