"""Work folders, the lock on the published tree, and sweeping up after runs that were killed.

The locks are the operating system's, so a process that dies lets go of them.
"""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from bcdg_core.base.files import PARTIAL_SUFFIX
from bcdg_core.runs import layout

_OWNER_LOCK = "owner.lock"
_STARTED = "started"


def tree_lock(out: Path) -> FileLock:
    """Held by the one run that is changing the published tree."""
    return FileLock(out / layout.WORK / "publish.lock")


@contextmanager
def work_folder(out: Path) -> Iterator[Path]:
    """A scratch folder on the output's file system, from which files can be moved into place."""
    folder = out / layout.WORK / secrets.token_hex(4)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as cleanup:
        with tree_lock(out):
            _sweep(out)
            folder.mkdir()
            cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
            cleanup.enter_context(FileLock(folder / _OWNER_LOCK))
            (folder / _STARTED).touch()
        yield folder


def _sweep(out: Path) -> None:
    folders = [path for path in (out / layout.WORK).iterdir() if path.is_dir()]
    abandoned = [folder for folder in folders if _is_abandoned(folder)]
    if not abandoned:
        return
    # A half-written file that is older than every living run can only be a dead one's.
    living = (_modified(folder / _STARTED) for folder in folders if folder not in abandoned)
    cutoff = min(living, default=float("inf"))
    for partial in list(_partial_files(out)):
        # Files under DC.ndgd are written only by the holder of the lock, which is this run.
        if partial.is_relative_to(out / layout.NDGD) or _modified(partial) < cutoff:
            if partial.is_dir():  # a report's data
                shutil.rmtree(partial, ignore_errors=True)
            else:
                partial.unlink(missing_ok=True)
    for folder in abandoned:
        shutil.rmtree(folder, ignore_errors=True)


def _is_abandoned(folder: Path) -> bool:
    if not (folder / _STARTED).exists():
        return True  # killed as it began, or as it was cleaning up
    with suppress(Timeout, OSError), FileLock(folder / _OWNER_LOCK, timeout=0):
        return True
    return False


def _partial_files(out: Path) -> Iterator[Path]:
    pattern = f".*{PARTIAL_SUFFIX}"
    yield from out.glob(pattern)
    for tree in (layout.NDGD, layout.RUNS, layout.RAW):
        yield from (out / tree).rglob(pattern)


def _modified(path: Path) -> float:
    try:
        return path.stat().st_mtime
    except FileNotFoundError:
        return float("inf")
