"""Stop a rerun at each thing that it does to the output, by kill -9 or by a full disk.

    python -m tests.interruptions FOLDER

Each attempt is on a copy of FOLDER/start. What it leaves is in FOLDER/<kill|full>-<stage>-<number>,
and the rerun that nothing stopped is in FOLDER/whole. It takes a process of its own, because an
audit hook cannot be removed.
"""

import errno
import os
import shutil
import sys
from itertools import count
from pathlib import Path

from bcdg_core.base.errors import BcdgError
from tests.office import Office

ELEMENTS = ["sky_cover", "visibility", "ceiling"]
# A file that is written before publishing: a step's result, a part of stations.csv, and GRIB2
STAGES = {"read": ".pickle", "analyze": "visibility.unfinished", "pack": "ds.vis.bin"}
DISK_FULL = os.strerror(errno.ENOSPC)


def main(folder):
    leave_what_kills_would(shutil.copytree(folder / "start", folder / "whole"))
    for step in count():
        site = shutil.copytree(folder / "start", folder / f"full-publish-{step}")
        if not is_stopped_by_a_full_disk(site, step):
            shutil.rmtree(site)
            return


def rerun(site):
    return Office(site).hourly(elements=ELEMENTS, overwrite=True)


def leave_what_kills_would(site):
    """A kill leaves the files as they are at that instant, so one rerun gives a copy for each."""
    steps = count()

    def copy(_event, path):
        if "/.work/" not in path:
            shutil.copytree(site, site.with_name(f"kill-publish-{next(steps)}"))
        for stage, mark in STAGES.items():
            if mark in path and not (killed := site.with_name(f"kill-{stage}-0")).exists():
                shutil.copytree(site, killed)

    before_each_change(site, copy)
    rerun(site)


def is_stopped_by_a_full_disk(site, room):
    """The published tree takes this many new files, and no more."""
    files = count()

    def refuse(event, path):
        if event == "open" and "/.work/" not in path and next(files) >= room:
            raise OSError(errno.ENOSPC, DISK_FULL, path)

    before_each_change(site, refuse)
    try:
        rerun(site)
    except BcdgError as error:
        assert DISK_FULL in str(error)
        return True
    return False


def before_each_change(site, action):
    def hook(event, arguments):
        if event == "open" and arguments[2] & os.O_CREAT:
            path = str(arguments[0])
        elif event == "os.rename":
            path = str(arguments[1])
        elif event == "os.remove" and Path(arguments[0]).exists():
            path = str(arguments[0])
        else:
            return
        if path.startswith(str(site / "out")):
            action(event, path)

    sys.addaudithook(hook)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
