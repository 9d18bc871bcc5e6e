"""A rerun that replaces one element, adds one and withdraws one is stopped at every step."""

import os
import subprocess
import sys

import pytest

from bcdg_core.runs.record import RunRecord
from bcdg_core.runs.workspace import work_folder
from tests.interruptions import ELEMENTS, rerun
from tests.office import Office

pytestmark = pytest.mark.skipif(os.name == "nt", reason="Windows cannot copy a file that is locked")


@pytest.fixture(scope="module")
def attempts(tmp_path_factory, pytestconfig):
    folder = tmp_path_factory.mktemp("attempts")
    start = Office(folder / "start")
    start.observe(sky_cover_pct=75, ceiling_ft=1500)
    start.hourly(elements=ELEMENTS)
    start.observe(sky_cover_pct=100, visibility_mi=4)
    command = [sys.executable, "-m", "tests.interruptions", folder]
    alone = os.environ | {"BCDG_THREADS": "1"}  # so that nothing writes during a copy
    subprocess.run(command, cwd=pytestconfig.rootpath, env=alone, check=True)
    return folder


def grib_files(site):
    tree = Office(site).tree()
    return {
        name: tree[name]
        for name in tree
        if name.endswith(".bin") and not {".work", "kept"} & set(name.split("/"))
    }


@pytest.mark.parametrize(
    ("pattern", "least"), [("kill-*-0", 4), ("kill-publish-[1-9]*", 12), ("full-*", 4)]
)
def test_the_tree_stays_whole_and_a_rerun_mends_it(attempts, pattern, least):
    before, after = grib_files(attempts / "start"), grib_files(attempts / "whole")
    expected_names = Office(attempts / "whole").tree().keys()
    sites = list(attempts.glob(pattern))
    assert len(sites) >= least

    for site in sites:
        files = grib_files(site)
        for name in before.keys() | after.keys():
            assert files.get(name) in (before.get(name), after.get(name)), (site, name)
        if RunRecord.read(Office(site).folder()).covers(ELEMENTS):
            assert files in (before, after), site
        with work_folder(Office(site).out):  # as any run begins
            assert grib_files(site) in (before, after), site

        assert rerun(site).covers(ELEMENTS)
        assert grib_files(site) == after, site
        assert Office(site).tree().keys() == expected_names, site


def test_sweeping_spares_the_files_of_a_run_that_is_alive(tmp_path):
    (tmp_path / "raw").mkdir()
    dead, alive = (tmp_path / "raw" / f".{name}.partial" for name in ("dead", "alive"))
    dead.touch()
    (dead_folder := tmp_path / "runs" / ".report.partial").mkdir(parents=True)
    for path in (dead, dead_folder):
        os.utime(path, (0, 0))
    with work_folder(tmp_path) as working:
        alive.touch()
        abandoned = tmp_path / ".work" / "abandoned"
        abandoned.mkdir()
        (abandoned / "started").touch()
        with work_folder(tmp_path):
            assert [path.exists() for path in (working, alive)] == [True, True]
            assert [path.exists() for path in (abandoned, dead, dead_folder)] == [False] * 3
