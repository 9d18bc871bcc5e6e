"""The time and memory of whole commands, and what Prefect adds to a backfill.

    python benchmarks/runs.py DATA [--only office conus mos lamp hourly] [--hours 24] [--repeats 3]

DATA holds data/hourly-2017, the stand-in LAMP bulletin in data/, and samples/mos/whole. Each figure
is of the `bcdg` command in a new process, with no Prefect server and without maps. The backfills
are then made again under `bcdg serve`, and timed from the flow's start to its end.
"""

import argparse
import os
import shutil
import socket
import sys
import tempfile
import time
from datetime import timedelta
from pathlib import Path
from statistics import mean
from subprocess import DEVNULL, Popen

import httpx
from measure import Cost, machine, print_table, run_command

from bcdg_core.base.times import iso, utc

BCDG = [sys.executable, "-m", "bcdg_cli"]
START = utc("2017-01-10T00:00Z")


def backfill(hours: int) -> dict[str, str]:
    end = START + timedelta(hours=hours - 1)
    return {"product": "hourly", "start": iso(START), "end": iso(end)}


def cycles(data: Path) -> dict[str, list[str]]:
    """A run is given the files that a live one would have downloaded."""
    observed = [f"--input={data}/data/hourly-2017/metar_20170111{h}.csv.gz" for h in (17, 18)]
    bulletins = [f"--input={data}/samples/mos/whole/gfsmav.20210103.t{h}z.txt.gz" for h in (12, 18)]
    stand_in = f"--input={data}/data/standin-lamp-2017011118.txt.gz"
    return {
        "hourly": ["hourly", "--time=2017-01-11T18:00Z", *observed],
        "mos": ["mos", "--cycle=2021-01-03T18:00Z", *bulletins],
        "lamp (stand-in)": ["lamp", "--cycle=2017-01-11T18:00Z", *observed, stand_in],
    }


def direct(arguments: list[str], out: Path) -> Cost:
    cost = run_command([*BCDG, *arguments, f"--out={out}"])
    shutil.rmtree(out)
    return cost


def served(flags: list[str], hours: int, out: Path) -> float:
    """The seconds of a backfill that is asked for as the UI does, with no schedule running."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [*BCDG, "serve", f"--port={port}", f"--out={out}", *flags]
    env = os.environ | {"BCDG_SERVE__PRODUCTS": "[]", "BCDG_HOME": f"{out}-home"}
    transport = httpx.HTTPTransport(retries=9)  # until the server listens
    with (
        Popen(command, env=env, stdout=DEVNULL, stderr=DEVNULL) as server,
        httpx.Client(base_url=f"http://127.0.0.1:{port}/api", transport=transport) as api,
    ):
        try:
            while not (found := api.get("deployments/name/backfill/backfill")).is_success:
                time.sleep(1)
            path = f"deployments/{found.json()['id']}/create_flow_run"
            run = api.post(path, json={"parameters": backfill(hours)}).raise_for_status().json()
            while not run["end_time"]:
                time.sleep(1)
                run = api.get(f"flow_runs/{run['id']}").json()
        finally:
            server.terminate()
    if run["state_type"] != "COMPLETED":
        raise SystemExit(run["state"]["message"])
    shutil.rmtree(out)
    return run["total_run_time"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", default=[""], help="how the cases' names begin")
    parser.add_argument("--hours", type=int, default=24, help="of the longer CONUS backfill")
    parser.add_argument("--repeats", type=int, default=3, help="of all but the backfills")
    options = parser.parse_args()
    data, only, rows = options.data.resolve(), tuple(options.only), []
    os.environ.update(BCDG_RUN__REPORT="false", BCDG_BACKFILL__NICE="0")

    with tempfile.TemporaryDirectory() as folder:
        office, out = Path(folder, "office.nc"), Path(folder, "out")
        cut = ["--from=conus", "--centre=39.7,-105", "--size-km=500,400"]
        run_command([*BCDG, "grid", "build", *cut, "-o", office])
        for name, arguments in cycles(data).items():
            direct([*arguments, f"--grid={office}"], out)  # compiles the kernels
            if name.startswith(only):
                costs = [direct(arguments, out) for _ in range(options.repeats)]
                seconds, peak = mean(c.seconds for c in costs), max(c.peak_mib for c in costs)
                rows.append([name, f"{seconds:.1f}", f"{peak:,.0f}", "", ""])
        # Memory is flat if three times the hours have the same peak.
        long = options.hours
        for grid, hours in (office, 2 * long), ("conus", long // 3), ("conus", long):
            if (name := f"{Path(grid).stem} backfill, {hours} hours").startswith(only):
                flags = [f"--input={data}/data/hourly-2017", f"--grid={grid}"]
                times = [f"--{key}={value}" for key, value in backfill(hours).items()]
                cost, recorded = (
                    direct(["backfill", *times, *flags], out),
                    served(flags, hours, out),
                )
                more = [f"{recorded:.1f}", f"{(recorded - cost.seconds) / hours:.2f}"]
                rows.append([name, f"{cost.seconds:.1f}", f"{cost.peak_mib:,.0f}", *more])
    print_table(["Command", "Seconds", "Peak, MiB", "Under serve, s", "More for each hour"], rows)
    print(machine())


if __name__ == "__main__":
    main()
