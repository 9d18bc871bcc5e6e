import os
from datetime import UTC, datetime, timedelta

from bcdg_core.runs.operations import prune_raw, prune_runs
from tests.operations import HOUR, SIX, write_record

CUTOFF = datetime.now(UTC) - timedelta(days=7)


def aged(path):
    long_ago = (CUTOFF - HOUR).timestamp()
    os.utime(path, (long_ago, long_ago))
    return path


def touched(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    return path


def test_old_runs_go_but_the_newest_and_the_lately_written_stay(tmp_path):
    old = aged(write_record(tmp_path, SIX))
    backfilled = write_record(tmp_path, SIX - 1000 * HOUR)
    newest = aged(write_record(tmp_path, SIX + HOUR))
    failed = aged(write_record(tmp_path, SIX + 2 * HOUR, status="failed"))
    only_one = aged(write_record(tmp_path, SIX, grid="alaska"))
    shelved = aged(touched(tmp_path / "DC.ndgd/GT.gobs/AR.conus/RT.06/ds.temp.bin"))
    notes = aged(touched(old.parent / "notes.txt"))

    assert prune_runs(tmp_path, CUTOFF) == 2
    assert not old.exists() and not failed.exists()
    assert all(path.exists() for path in (backfilled, newest, only_one, shelved, notes))


def test_old_downloads_go_with_their_empty_folders(tmp_path):
    gone = aged(touched(tmp_path / "raw/metar/20240101/a.txt"))
    also_gone = aged(touched(tmp_path / "raw/metar/20240102/b.txt"))
    kept = touched(tmp_path / "raw/metar/20240102/c.txt")
    aged(gone.parent), aged(kept.parent)

    assert prune_raw(tmp_path, CUTOFF) == 2
    assert not gone.parent.exists() and not also_gone.exists()
    assert kept.exists()


def test_an_archive_that_is_linked_into_the_tree_keeps_its_files(tmp_path):
    archived = aged(touched(tmp_path / "archive/old.txt"))
    (tmp_path / "out/raw").mkdir(parents=True)
    (tmp_path / "out/raw/archive").symlink_to(archived.parent)
    assert prune_raw(tmp_path / "out", datetime.now(UTC) + HOUR) == 0
    assert (tmp_path / "out/raw/archive/old.txt").exists()
