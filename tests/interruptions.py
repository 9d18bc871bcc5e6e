"""Stop a rerun at each thing that it does to the output, by kill -9 or by a full disk.

    python -m tests.interruptions FOLDER

Each attempt is a fork of this process on a copy of FOLDER/start. What it leaves is in
FOLDER/<kill|full>-<stage>-<number>, and the rerun that nothing stopped is in FOLDER/whole.
"""

import errno
import os
import shutil
import signal
import sys
from itertools import count
from pathlib import Path

from bcdg_core.output.record import RunRecord
from bcdg_core.products import HOURLY
from bcdg_core.runs.publishing import publish
from bcdg_core.runs.run import begin
from bcdg_core.settings import Settings
from tests.office import NOON, Office, make_files

ELEMENTS = ["sky_cover", "visibility", "ceiling"]
# A file that is written in the middle of each stage before publishing
STAGES = {"read": "input.", "prepare": ".points.", "analyze": ".field", "pack": "ds.vis.bin"}


def main(folder):
    with rerun(shutil.copytree(folder / "start", folder / "whole")) as run:
        record = make_files(run)
        record.write(shutil.copytree(run.work, folder / "packed", ignore=_not_for_publishing))
        publish(run, record)
    for stage, mark in STAGES.items():
        assert stopped(folder / f"kill-{stage}-0", make_all, lambda path, mark=mark: mark in path)
    for how in ("kill", "full"):
        for step in count():
            if not stopped(folder / f"{how}-publish-{step}", publish_packed, after(step)):
                break


def rerun(site):
    return begin(HOURLY, NOON, Settings(**Office(site).options(elements=ELEMENTS)))


def make_all(site):
    with rerun(site) as run:
        publish(run, make_files(run))


def publish_packed(site):
    """The same as `make_all`, but quicker, from files that were packed before."""
    with rerun(site) as run:
        shutil.copytree(site.parent / "packed", run.work, dirs_exist_ok=True)
        return publish(run, RunRecord.read(run.work))


def after(steps):
    """True from the change of the published tree that follows this many."""
    changes = count()
    return lambda path: "/.work/" not in path and next(changes) >= steps


def stopped(site, attempt, is_time):
    """Whether the attempt was stopped. If it got to its end, its folder is removed."""
    shutil.copytree(site.with_name("start"), site)
    if (child := os.fork()) == 0:
        sys.addaudithook(_interruption(site, is_time))
        try:
            attempt(site)
        except OSError as error:
            os._exit(error.errno)
        os._exit(0)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL, errno.ENOSPC)
    if status == 0:
        shutil.rmtree(site)
    return status != 0


def _interruption(site, is_time):
    kills = site.name.startswith("kill")

    def hook(event, arguments):
        if event == "open" and arguments[2] & os.O_CREAT:
            path = str(arguments[0])
        elif kills and event == "os.rename":
            path = str(arguments[1])
        elif kills and event == "os.remove" and Path(arguments[0]).exists():
            path = str(arguments[0])
        else:
            return
        if path.startswith(str(site / "out")) and is_time(path):
            if kills:
                os.kill(os.getpid(), signal.SIGKILL)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), path)

    return hook


def _not_for_publishing(_, names):
    return [name for name in names if not name.endswith((".bin", ".stations"))]


if __name__ == "__main__":
    main(Path(sys.argv[1]))
