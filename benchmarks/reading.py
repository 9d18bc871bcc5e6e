"""Time and memory of reading, and how they grow with the number of reports.

    python benchmarks/reading.py DATA [--reports 200000] [--files 20000]

DATA holds samples/mos/whole, samples/metar and data/hourly-2017. The mesonet files are made up,
with records as wide as those of MADIS, because no real one is at hand.
"""

import argparse
import gzip
import os
import shutil
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from measure import machine, print_table, run_command
from scipy.io import netcdf_file

from bcdg_core.io.readers import read_files

NOON = datetime(2024, 3, 15, 12, tzinfo=UTC)
UNREAD_BYTES = 2000  # of each record: the variables that bcdg has no use for
READ = """
import sys, time
from pathlib import Path
from bcdg_core.io.readers import read
start = time.perf_counter()
reports = read(sys.argv[1])
Path(sys.argv[2]).write_text(f"{time.perf_counter() - start} {len(reports)}")
"""
READ_AN_HOUR = """
import sys, time
from pathlib import Path
from bcdg_core.io.readers import read_files
opened = set()
sys.addaudithook(lambda event, values: event == "open" and opened.add(str(values[0])))
start = time.perf_counter()
files = read_files(sys.argv[1], window=(sys.argv[3], sys.argv[3])).files
seconds, count = time.perf_counter() - start, sum(name.startswith(sys.argv[1]) for name in opened)
Path(sys.argv[2]).write_text(f"{seconds} {count}")
"""


def mesonet(count: int) -> pd.DataFrame:
    """Stations that report every 15 minutes."""
    random = np.random.default_rng(0)
    stations = count // 4
    return pd.DataFrame(
        {
            "station": np.repeat([f"S{number}" for number in range(stations)], 4),
            "time": NOON + pd.to_timedelta(np.tile([0, 15, 30, 45], stations), unit="min"),
            "lat": random.uniform(25, 49, stations).round(4).repeat(4),
            "lon": random.uniform(-125, -67, stations).round(4).repeat(4),
            "elevation_m": random.uniform(0, 3000, stations).round().repeat(4),
            "temp_k": random.normal(285, 8, 4 * stations).round(2),
            "relative_humidity_pct": random.uniform(5, 100, 4 * stations).round(),
            "wind_dir_deg": random.uniform(0, 360, 4 * stations).round(),
            "wind_speed_ms": random.gamma(2, 2, 4 * stations).round(2),
        }
    )


def write_csv(table: pd.DataFrame, folder: Path) -> Path:
    table.to_csv(folder / "mesonet.csv", index=False)
    return gzipped(folder / "mesonet.csv")


def write_madis(table: pd.DataFrame, folder: Path) -> Path:
    flags = np.random.default_rng(1).choice([b"V", b"Q"], len(table), p=[0.98, 0.02])
    variables = {
        "stationId": table["station"].to_numpy("S8").view("S1").reshape(-1, 8),
        "observationTime": (table["time"] - NOON).dt.total_seconds() + NOON.timestamp(),
        "latitude": table["lat"],
        "longitude": table["lon"],
        "elevation": table["elevation_m"],
        "unread": np.zeros((len(table), UNREAD_BYTES), "S1"),
    }
    measured = ("temperature", "relHumidity", "windDir", "windSpeed")
    for name, column in zip(measured, table.columns[-4:], strict=True):
        variables |= {name: table[column], f"{name}DD": flags}
    with netcdf_file(folder / "mesonet.nc", "w") as file:
        file.createDimension("recNum", None)
        for name, values in variables.items():
            array, dimensions = np.asarray(values), ["recNum"]
            if array.ndim == 2:
                file.createDimension(f"{name}Length", array.shape[1])
                dimensions.append(f"{name}Length")
            file.createVariable(name, array.dtype, dimensions)[:] = array
    return gzipped(folder / "mesonet.nc")


def gzipped(path: Path) -> Path:
    packed = path.with_name(f"{path.name}.gz")
    with path.open("rb") as source, gzip.open(packed, "wb", compresslevel=1) as target:
        shutil.copyfileobj(source, target)
    path.unlink()
    return packed


def measure(path: Path, folder: Path) -> tuple[int, float, float]:
    """Reports, seconds of reading, and peak MiB of a fresh process."""
    cost = run_command([sys.executable, "-c", READ, path, folder / "result"])
    seconds, reports = (folder / "result").read_text().split()
    return int(reports), float(seconds), cost.peak_mib


def file_rows(data: Path, count: int, folder: Path) -> list[list[str]]:
    real = {
        "Whole-country MAV": "samples/mos/whole/gfsmav.20210103.t12z.txt.gz",
        "An hour of the world's raw METARs": "samples/metar/2020010600_sao.wmo.gz",
    }
    rows = [row(name, *measure(data / path, folder)) for name, path in real.items()]
    for name, write, counts in (
        ("MADIS mesonet", write_madis, (count // 10, count)),
        ("Mesonet as CSV", write_csv, (count, count * 10)),
    ):
        small, large = (measure(write(mesonet(each), folder), folder) for each in counts)
        growth = f"{large[1] / small[1]:.1f} x time, {large[2] / small[2]:.1f} x memory"
        rows += [row(name, *small), row(name, *large, growth)]
    return rows


def row(name: str, reports: int, seconds: float, peak_mib: float, growth: str = "") -> list[str]:
    return [name, f"{reports:,}", f"{seconds:.2f}", f"{peak_mib:.0f}", growth]


def folder_rows(hourly: Path) -> list[list[str]]:
    rows = []
    for name, day in (("First run", 11), ("Later run", 12)):
        hour, start = datetime(2017, 1, day, 18, tzinfo=UTC), time.perf_counter()
        window = (hour - timedelta(minutes=75), hour + timedelta(minutes=15))
        files = read_files(hourly, window=window).files
        share = f"{len(files)} of {len(list(hourly.iterdir()))}"
        rows.append([name, share, f"{time.perf_counter() - start:.2f}"])
    return rows


def small_file_rows(count: int, folder: Path) -> list[list[str]]:
    """A feed with a file for each station, and an archive with one for each hour."""
    feed, archive = folder / "feed", folder / "archive"
    feed.mkdir()
    archive.mkdir()
    header, *lines = mesonet(4 * count)[::4].to_csv(index=False).splitlines()
    for number, line in enumerate(lines):
        (feed / f"{number}.csv").write_text(f"{header}\n{line}\n")
    for number in range(count // 2):
        line = f"KDEN,{NOON - timedelta(hours=number):%FT%RZ},50"
        (archive / f"{number}.csv").write_text(f"station,time,temp_f\n{line}\n")

    reports, seconds, _ = measure(feed, folder)
    rows = [[f"A feed of {count:,} one-row files", f"{reports:,}", f"{seconds:.2f}"]]
    for name in ("the first run", "a later run, in a new process"):
        result = folder / "result"
        run_command([sys.executable, "-c", READ_AN_HOUR, archive, result, NOON.isoformat()])
        taken, opened = result.read_text().split()
        label = f"An hour of an archive of {count // 2:,} files: {name}"
        rows.append([label, f"{int(opened):,}", f"{float(taken):.2f}"])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--reports", type=int, default=200_000)
    parser.add_argument("--files", type=int, default=20_000)
    arguments = parser.parse_args()
    print(machine(), end="\n\n")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["BCDG_HOME"] = folder  # with no memory of earlier runs
        rows = file_rows(arguments.data, arguments.reports, Path(folder))
        print_table(["File", "Reports", "Seconds", "Peak MiB", "Against a tenth of the rows"], rows)
        rows = folder_rows(arguments.data / "data/hourly-2017")
        print_table(["Two hours from a folder", "Files used", "Seconds"], rows)
        rows = small_file_rows(arguments.files, Path(folder))
        print_table(["Many small files", "Files opened", "Seconds"], rows)


if __name__ == "__main__":
    main()
