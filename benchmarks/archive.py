"""A month of one element at 200 sites: from the archive, and from an exported store.

    python benchmarks/archive.py [--hours 744] [--grid conus] [--folder SCRATCH]

The demo's hours are analysed for real. The month repeats those three fields, each shifted by a few
degrees and packed anew, since reading costs the same whatever the weather. It needs about 5 GB in
`--folder` at full size, and a second run with the same folder skips making the month.

The yardstick is ecCodes alone unpacking every field, on as many threads as bcdg uses.
"""

import argparse
import contextlib
import io
import os
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from importlib.resources import files
from pathlib import Path

import eccodes
import numpy as np
from measure import best_seconds, machine, print_table, run_command

import bcdg_core
from bcdg_cli.app import app
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.settings.running import OutputSettings
from bcdg_core.base.times import iso, utc
from bcdg_core.grids import Geometry
from bcdg_core.io.grib.writing import encode
from bcdg_core.runs import layout
from bcdg_core.runs.record import ElementRecord, RunRecord

SITES = 200
START, HOUR = utc("2017-01-01T00:00Z"), timedelta(hours=1)


def make_month(out: Path, grid: str, hours: int) -> Path:
    """The archive, with sites.csv beside it: airports all over the country, with elevations."""
    archive = layout.run_dir(out, "hourly", grid, START).parent
    if (layout.run_dir(out, "hourly", grid, START + (hours - 1) * HOUR) / layout.RECORD).exists():
        return archive
    demo = sorted(Path(str(files("bcdg_core") / "data" / "demo")).iterdir())
    analyses = [bcdg_core.analyze(bcdg_core.read(file), "temp", grid=grid) for file in demo]
    geometry = Geometry.from_field(analyses[0].field)
    for hour in range(hours):
        valid = START + hour * HOUR
        values = analyses[hour % len(analyses)].field.to_numpy() + 9 * np.sin(hour / 3.7)
        labels = {"reference": valid, "valid": valid, "settings": OutputSettings()}
        folder = layout.run_dir(out, "hourly", grid, valid)
        folder.mkdir(parents=True, exist_ok=True)
        message = encode(values, ELEMENTS["temp"], geometry, kind="analysis", **labels)
        (folder / "ds.temp.bin").write_bytes(message)
        entry = ElementRecord(status="published", files=["ds.temp.bin"], valid_times=[valid])
        about = {"version": "", "product": "hourly", "grid": grid, "area": grid, "status": "ok"}
        times = dict.fromkeys(("time", "started", "finished"), valid)
        RunRecord(**about, **times, complete=True, elements={"temp": entry}).write(folder)
    airports = analyses[0].stations.dropna(subset=["analysis", "elevation_m"])
    sites = airports.sample(SITES, random_state=0)[["station", "lat", "lon", "elevation_m"]]
    sites.to_csv(out / "sites.csv", index=False)
    return archive


def unpack(path: Path) -> None:
    handle = eccodes.codes_new_from_message(path.read_bytes())
    eccodes.codes_get_values(handle)
    eccodes.codes_release(handle)


def unpack_all(paths: list[Path]) -> None:
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        list(pool.map(unpack, paths))


def point_in_process(words: list[object]) -> None:
    """All that the command does, CSV included, but for starting Python."""
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO())):
        app([str(word) for word in words], result_action="return_value")


def measured(call: object, repeats: int) -> tuple[float, float]:
    """The best wall time, and the mean CPU time."""
    before = time.process_time()
    return best_seconds(call, repeats), (time.process_time() - before) / repeats


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--hours", type=int, default=744)
    parser.add_argument("--grid", default="conus", choices=["conus", "conus5km"])
    parser.add_argument("--folder", type=Path)
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "skipped")  # a few of the demo's reports are empty
    with tempfile.TemporaryDirectory() as scratch:
        out = options.folder or Path(scratch)
        archive = make_month(out, options.grid, options.hours)
        compare(archive, out / "sites.csv", options.hours, Path(scratch))


def compare(archive: Path, sites: Path, hours: int, scratch: Path) -> None:
    def until(count: int) -> list[str]:
        return ["--end", iso(START + (count - 1) * HOUR)]

    bcdg = [sys.executable, "-m", "bcdg_cli"]
    sources = {"the archive": archive, "Zarr": scratch / "x.zarr", "netCDF": scratch / "x.nc"}
    exports = []
    for name, store in list(sources.items())[1:]:
        for step, count in (("all but the last hour", hours - 1), ("append the last hour", hours)):
            cost = run_command([*bcdg, "export", archive, "-o", store, *until(count)])
            size = sum(file.stat().st_size for file in (store, *store.rglob("*"))) / 2**20
            exports.append(
                [f"{name}, {step}", f"{cost.seconds:.1f}", f"{cost.peak_mib:.0f}", f"{size:.0f}"]
            )

    packed = sorted(archive.glob("*/ds.temp.bin"))[:hours]
    floor, floor_cpu = measured(lambda: unpack_all(packed), 1)
    rows = [["Unpacking alone", f"{floor:.2f}", f"{floor_cpu:.2f}", "1", "", "", ""]]
    for name, source in sources.items():
        words = ["point", source, "--sites", sites]
        point_in_process([*words, *until(1)])  # loads the modules
        call = lambda words=words: point_in_process([*words, *until(hours)])  # noqa: E731
        seconds, cpu = measured(call, 1 if source == archive else 3)
        whole, quarter = (run_command([*bcdg, *words, *until(n)]) for n in (hours, hours // 4))
        ratio = f"{seconds / floor:.2f}" if source == archive else f"1/{floor / seconds:.1f}"
        memory = (f"{cost.peak_mib:.0f}" for cost in (quarter, whole))
        rows.append(
            [f"From {name}", f"{seconds:.2f}", f"{cpu:.2f}", ratio, f"{whole.seconds:.2f}", *memory]
        )

    megabytes = sum(path.stat().st_size for path in packed) / 2**20
    print(f"{hours} hours of {archive.name} ({megabytes:.0f} MiB), {SITES} sites; {machine()}\n")
    times = ["Seconds", "CPU seconds", "Of unpacking", "As a command"]
    print_table(["Series", *times, "Peak MiB, a quarter", "Peak MiB, all"], rows)
    print_table(["Export", "Seconds", "Peak MiB", "MiB stored"], exports)


if __name__ == "__main__":
    main()
