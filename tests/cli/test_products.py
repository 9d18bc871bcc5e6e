import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.warp

from bcdg_cli.app import app
from bcdg_core.base.errors import InputError
from bcdg_core.runs.record import RunRecord
from tests.office import NOON, fahrenheit


def test_the_demo_needs_no_server_is_quiet_and_says_where_the_files_are(tmp_path):
    variables = {name: value for name, value in os.environ.items() if "PREFECT" not in name}
    variables |= {"BCDG_HOME": str(tmp_path / "home"), "BCDG_RUN__REPORT": "false"}
    command = [
        sys.executable,
        "-m",
        "bcdg_cli",
        "demo",
        "--grid=conus5km",
        "--elements=temp,wind_dir",
    ]
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)

    assert done.returncode == 0, done.stderr
    assert all(re.match(r" *[\d.]+ s  [A-Z]", line) for line in done.stderr.splitlines())
    assert not re.search("Warning|Problem", done.stdout)
    runs = sorted(tmp_path.glob("output/runs/*/conus5km/*"))
    assert [run.parts[-3] for run in runs] == ["forecast", "hourly", "hourly", "hourly"]
    assert {RunRecord.read(run).status for run in runs} == {"ok"}
    folder = tmp_path / "output/runs/hourly/conus5km/2017011118"
    assert str(folder) in done.stdout
    assert "set PREFECT_API_URL=" in done.stderr.splitlines()[0]
    assert not (tmp_path / "home/prefect").exists()

    stations = (
        pd.read_csv(folder / "stations.csv").query("element == 'temp' and used").reset_index()
    )
    assert len(stations) > 2000
    assert (stations["origin"] == "carried").any()
    with rasterio.open(folder / "ds.temp.bin") as grib:
        x, y = rasterio.warp.transform("EPSG:4326", grib.crs, stations["lon"], stations["lat"])
        celsius = np.ma.concatenate(list(grib.sample(zip(x, y, strict=True), masked=True)))
    assert np.abs(celsius * 1.8 + 32 - stations["value"].to_numpy()).mean() < 1.5


def test_a_degraded_forecast_ends_well_and_says_what_went_wrong(office, capsys):
    office.forecast(temp_f=50)
    (office.input / "junk.bin").write_bytes(bytes(range(256)))
    flags = f"--cycle 2024-01-15T12 --elements temp,snow24 --max-hours 24 --grid {office.grid_file}"
    arguments = ["mos", *flags.split(), "--input", str(office.input), "--out", str(office.out)]
    app(arguments, result_action="return_value")

    summary = capsys.readouterr().out
    assert "Gridded MOS of 2024-01-15T12:00Z on plain: degraded" in summary
    assert re.search(r"Problem: .*junk\.bin", summary)
    assert "Not in the input: snow24" in summary
    assert str(office.newest("VP.001-003")) in summary
    assert fahrenheit(office.newest("VP.001-003") / "ds.temp.bin") == {(NOON, 24): 50}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out taken/out", "taken/out: the output folder cannot be written: Not a directory"),
        ("--input nowhere", "nowhere: no such file or folder"),
        ("--time 2017-01-11T18:30", "named for a whole hour in UTC, such as 2017-01-11T18:00Z"),
        ("--elements snow24", "hourly has no snow24"),
        ("--grid atlantis", "atlantis"),
        ("--preset finest", "finest"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").touch()

    with pytest.raises(InputError, match=message):
        app(["hourly", "--input", ".", *flags.split()])
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]


def test_an_unwritable_output_is_refused_before_prefect_is_imported(tmp_path):
    (tmp_path / "taken").touch()
    command = [sys.executable, "-X", "importtime", "-m", "bcdg_cli", "demo", "--out", "taken"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    *imports, message = done.stderr.splitlines()
    assert (done.returncode, message[:12]) == (1, "bcdg: taken:")
    assert not [line for line in imports if "prefect" in line or "numba" in line]
