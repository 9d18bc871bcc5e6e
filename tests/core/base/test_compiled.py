import os
import subprocess
import sys
from contextvars import copy_context

import pytest

from bcdg_core.base.compiled import in_bands, share_cores, thread_count
from bcdg_core.base.errors import InputError

CALL = (
    "import numpy; from bcdg_core.analysis.lattice.splines import add_refined;"
    "add_refined(numpy.ones((3, 3, 1), 'f4'), fine := numpy.zeros((3, 3, 1), 'f4'));"
    "print(fine.sum())"
)


def call_a_kernel(**variables):
    done = subprocess.run(
        [sys.executable, "-c", CALL], env=os.environ | variables, capture_output=True, text=True
    )
    assert done.stdout == "9.0\n", done.stderr
    return done.stderr


@pytest.mark.parametrize(("workers", "threads"), [(1, 8), (3, 3), (20, 1), (None, 1)])
def test_workers_share_the_cores_each_in_its_own_context(monkeypatch, workers, threads):
    monkeypatch.setenv("BCDG_THREADS", "8")
    context = copy_context()
    context.run(share_cores, workers)
    assert (context.run(thread_count), thread_count()) == (threads, 8)


def test_compilation_is_announced_and_happens_once(tmp_path):
    assert "Compiling" in call_a_kernel(NUMBA_CACHE_DIR=str(tmp_path))
    assert call_a_kernel(NUMBA_CACHE_DIR=str(tmp_path)) == ""


def test_a_kernel_is_compiled_again_when_a_helper_in_another_file_changes(tmp_path):
    imports = "from bcdg_core.base.compiled import inlined, kernel\n"
    outer = "from inner import helper\n@kernel\ndef outer(): return helper()\nprint(outer())"
    (tmp_path / "outer.py").write_text(imports + outer)
    for number in 1, 22:
        (tmp_path / "inner.py").write_text(f"{imports}@inlined\ndef helper(): return {number}")
        printed = subprocess.check_output([sys.executable, tmp_path / "outer.py"], text=True)
        assert printed == f"{number}\n"


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    only_there = {"NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    assert "Compiling" in call_a_kernel(NUMBA_CACHE_DIR=str(tmp_path / "file" / "x"), **only_there)


@pytest.mark.parametrize("threads", ["1", "3"])
def test_bands_cover_the_range_once(threads, monkeypatch):
    monkeypatch.setenv("BCDG_THREADS", threads)
    bands = []
    in_bands(lambda *band: bands.append(band), 70)
    assert sorted(bands) == [(0, 32), (32, 64), (64, 70)]


def test_a_senseless_thread_count_is_refused(monkeypatch):
    monkeypatch.setenv("BCDG_THREADS", "many")
    with pytest.raises(InputError, match="BCDG_THREADS"):
        thread_count()
