"""Whole commands, beside the last release on the same input and elements.

    python benchmarks/runs.py DATA [--only office conus mos lamp hourly] [--hours 24] [--repeats 3]

DATA holds data/hourly-2017, the stand-in LAMP bulletin in data/, and samples/mos/whole. The release
is taken from this clone's history. Each figure is of the `bcdg` command in a new process, with no
Prefect server and without maps. A machine's speed drifts, so the short commands are
run several times, by turns with the release, and their times are means.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from datetime import timedelta
from pathlib import Path
from statistics import mean

from measure import Cost, machine, print_table, run_command

from bcdg_core.base.times import iso, utc

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "aa8e135"
START = utc("2017-01-10T00:00Z")
COMMON = "temp,dewpoint,relative_humidity,wind_speed,wind_dir,wind_gust,sky_cover"
AVIATION = f"--elements={COMMON},ceiling,visibility"
MOS = (
    f"--elements={COMMON},max_temp,min_temp,pop06,pop12,qpf06,qpf12,snow24,"
    "thunder03,thunder06,thunder12,prob_snow,prob_freezing"
)


def backfill(data: Path, grid: object, hours: int) -> list[str]:
    times = [f"--start={iso(START)}", f"--end={iso(START + timedelta(hours=hours - 1))}"]
    source = [f"--input={data}/data/hourly-2017", f"--grid={grid}"]
    return ["backfill", "--product=hourly", *times, *source, AVIATION]


def cases(data: Path, office: Path, hours: int) -> dict[str, list[str]]:
    """A run is given the files that a live one would have downloaded."""
    observed = [f"--input={data}/data/hourly-2017/metar_20170111{h}.csv.gz" for h in (17, 18)]
    bulletins = [f"--input={data}/samples/mos/whole/gfsmav.20210103.t{h}z.txt.gz" for h in (12, 18)]
    stand_in = f"--input={data}/data/standin-lamp-2017011118.txt.gz"
    return {
        f"office backfill, {2 * hours} hours": backfill(data, office, 2 * hours),
        # Memory is flat if three times the hours have the same peak.
        f"conus backfill, {hours // 3} hours": backfill(data, "conus", hours // 3),
        f"conus backfill, {hours} hours": backfill(data, "conus", hours),
        "mos": ["mos", "--cycle=2021-01-03T18:00Z", *bulletins, MOS],
        "lamp (stand-in)": ["lamp", "--cycle=2017-01-11T18:00Z", *observed, stand_in, AVIATION],
        "hourly": ["hourly", "--time=2017-01-11T18:00Z", *observed, AVIATION],
    }


def bcdg(source: Path, scratch: Path, *arguments: object) -> Cost:
    env = {
        "PYTHONPATH": str(source),
        "BCDG_HOME": str(scratch / f"home-{source.name}"),
        "BCDG_RUN__REPORT": "false",
        "BCDG_BACKFILL__NICE": "0",
    }
    return run_command([sys.executable, "-P", "-m", "bcdg_cli", *arguments], env)


def measure(source: Path, scratch: Path, arguments: list[str]) -> tuple[Cost, int]:
    """The command's cost, and the bytes of GRIB2 that it made."""
    cost = bcdg(source, scratch, *arguments, f"--out={scratch}/out")
    size = sum(file.stat().st_size for file in (scratch / "out" / "runs").rglob("ds.*.bin"))
    shutil.rmtree(scratch / "out")
    return cost, size


def compared(name: str, turns: list[list[tuple[Cost, int]]]) -> list[str]:
    """A row of the table, from turns that each have the release's result and then today's."""
    sides = list(zip(*turns, strict=True))
    old, new = (mean(cost.seconds for cost, _ in side) for side in sides)
    peaks = (f"{max(cost.peak_mib for cost, _ in side):,.0f}" for side in sides)
    (_, old_size), (_, size) = turns[0]
    return [name, f"{old:.1f}", f"{new:.1f}", f"{old / new:.2f}", *peaks, f"{size / old_size:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument(
        "--only", nargs="+", default=[""], help="the beginnings of the cases' names"
    )
    parser.add_argument("--hours", type=int, default=24, help="of the longer CONUS backfill")
    parser.add_argument("--repeats", type=int, default=3, help="of all but the backfills")
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        release, office = scratch / RELEASE, scratch / "office.nc"
        subprocess.run(["git", "clone", "-q", ROOT, release], check=True)
        subprocess.run(["git", "-C", release, "checkout", "-q", RELEASE], check=True)
        cut = ["--from=conus", "--centre=39.7,-105", "--size-km=500,400"]
        bcdg(release, scratch, "grid", "build", *cut, "-o", office)
        every = cases(options.data.resolve(), office, options.hours)
        for source in release, ROOT:  # compiles the kernels
            for name in "hourly", "mos":
                short = ["--max-hours=30"] * (name == "mos")
                measure(source, scratch, [*every[name], f"--grid={office}", *short])
        rows = []
        for name, arguments in every.items():
            if name.startswith(tuple(options.only)):
                turns = [
                    [measure(source, scratch, arguments) for source in (release, ROOT)]
                    for _ in range(1 if "backfill" in name else options.repeats)
                ]
                rows.append(compared(name, turns))
                each = (f"{old.seconds:.1f}/{new.seconds:.1f}" for (old, _), (new, _) in turns)
                print(name, *each, file=sys.stderr)
    seconds, memory = ["Release, s", "Now, s", "Times faster"], ["Release, MiB", "Now, MiB"]
    print_table(["Command", *seconds, *memory, "Size of the GRIB2"], rows)
    print(machine())


if __name__ == "__main__":
    main()
