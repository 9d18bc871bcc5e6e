"""Work folders, changes to the published tree, and sweeping up after runs that were killed.

The locks are the operating system's, so a process that dies lets go of them.
"""

import json
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from bcdg_core.base.files import PARTIAL_SUFFIX, replacing
from bcdg_core.runs import layout

_OWNER_LOCK, _STARTED, _JOURNAL = "owner.lock", "started", "journal.json"


class Change:
    """Files that are to be replaced or removed together, in this order."""

    def __init__(self) -> None:
        self.moves: list[tuple[Path | None, Path]] = []

    def write(self, path: Path, content: Iterable[bytes]) -> None:
        with self._beside(path).open("wb") as file:
            file.writelines(content)

    def copy(self, source: Path, path: Path) -> None:
        partial = self._beside(path)
        try:
            partial.hardlink_to(source)  # no file of the tree is ever written in place
        except OSError:
            shutil.copyfile(source, partial)

    def remove(self, paths: Iterable[Path]) -> None:
        """Those that the change has not been given anew."""
        self.moves += [(None, path) for path in set(paths) - {path for _, path in self.moves}]

    def _beside(self, path: Path) -> Path:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}{PARTIAL_SUFFIX}")
        self.moves.append((partial, path))
        return partial


@contextmanager
def changing(out: Path) -> Iterator[Change]:
    """Lock the published tree, and make a change wholly or not at all.

    The new files are written beside their places first, so a full disk changes nothing. If a kill
    then stops the renaming, a journal lets the next to take the lock complete it.
    """
    with FileLock(out / layout.WORK / "publish.lock"):
        _follow_journal(out)
        change = Change()
        try:
            yield change
            _write_journal(out, change)
        finally:
            if not (out / layout.WORK / _JOURNAL).exists():
                for partial in filter(None, (partial for partial, _ in change.moves)):
                    partial.unlink(missing_ok=True)
        _follow_journal(out)


def _write_journal(out: Path, change: Change) -> None:
    for partial in filter(None, (partial for partial, _ in change.moves)):
        with partial.open("rb+") as file:  # or a power cut can leave a name with no content
            os.fsync(file.fileno())
    if moves := [[new and new.name, str(path.relative_to(out))] for new, path in change.moves]:
        with replacing(out / layout.WORK / _JOURNAL) as journal:
            journal.write_text(json.dumps(moves), encoding="utf-8")


def _follow_journal(out: Path) -> None:
    if (journal := out / layout.WORK / _JOURNAL).exists():
        for partial, name in json.loads(journal.read_bytes()):
            with suppress(FileNotFoundError):  # done before the kill
                if partial:
                    (out / name).with_name(partial).replace(out / name)
                    # Renaming does nothing to two links to one file.
                    (out / name).with_name(partial).unlink()
                else:
                    (out / name).unlink()
        journal.unlink()


@contextmanager
def work_folder(out: Path) -> Iterator[Path]:
    """A scratch folder on the output's file system, from which files can be moved into place."""
    folder = out / layout.WORK / secrets.token_hex(4)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as cleanup:
        with changing(out):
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
        if _modified(partial) < cutoff:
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
    for folder in (out, out / layout.WORK):
        yield from folder.glob(pattern)
    for tree in (layout.NDGD, layout.RUNS, layout.HISTORY, layout.RAW):
        yield from (out / tree).rglob(pattern)


def _modified(path: Path) -> float:
    try:
        return path.stat().st_mtime
    except FileNotFoundError:
        return float("inf")
