"""What a release promised: its files open, a program written against it runs, and a wheel works."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

from bcdg_core.runs.record import RunRecord

HERE = Path(__file__).parent


@pytest.mark.parametrize("program", sorted(HERE.glob("*/program.py")), ids=lambda p: p.parent.name)
def test_the_files_and_the_program_of_a_release(program, prefect_api):
    environment = os.environ | {"PREFECT_API_URL": prefect_api}
    subprocess.run([sys.executable, program], env=environment, check=True)


def test_the_demo_runs_from_the_wheel_alone(tmp_path, prefect_api):
    (wheel,) = WheelBuilder(str(HERE.parents[1])).build(
        directory=str(tmp_path), versions=["standard"]
    )
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(installed := tmp_path / "installed")
    lend_compiled_kernels(installed)
    (work := tmp_path / "work").mkdir()
    (work / "tasks.py").write_text("raise SystemExit('this is not bcdg')")
    # The packages are found in the wheel before the clone.
    environment = os.environ | {"PYTHONPATH": str(installed), "PREFECT_API_URL": prefect_api}
    command = [sys.executable, "-m", "bcdg_cli", "demo", "--grid", "conus5km", "--elements", "temp"]
    subprocess.run(command, cwd=work, env=environment, check=True)

    folder = work / "output/runs/hourly/conus5km/2017011118"
    record = RunRecord.read(folder)
    assert record.status == "ok" and (folder / "report.html").exists()
    assert all(Path(file.path).is_relative_to(installed) for file in record.inputs)


def lend_compiled_kernels(installed):
    """Numba takes a source file with the same time for the same, which saves a minute."""
    for source in installed.glob("bcdg_core/**/*.py"):
        original = HERE.parents[1] / source.relative_to(installed)
        shutil.copystat(original, source)
        (cache := source.with_name("__pycache__")).mkdir(exist_ok=True)
        for compiled in original.parent.glob(f"__pycache__/{source.stem}.*.nb[ic]"):
            shutil.copy(compiled, cache)
