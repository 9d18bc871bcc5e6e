"""An hour of 25,000 stations with two weeks of history, against an hour of airports without any.

    python benchmarks/networks.py DATA [--stations 25000] [--repeats 3] [--no-report]

DATA holds data/hourly-2017. The mesonet is made up: each station stands near an airport and reads
its temperature, dew point and wind, with a bias, a shelter and noise of its own. The last day of
history is made from such reports, and the earlier days are copies of it. Each run is the whole
`bcdg hourly` command in a new process, into a folder that holds nothing but the history.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import Cost, machine, print_table, run_command

from bcdg_core.base.settings import Settings
from bcdg_core.base.times import HOUR, iso, utc
from bcdg_core.grids import load_grid
from bcdg_core.quality.history import HISTORY, History
from bcdg_core.runs import layout
from bcdg_core.runs.record import RunRecord

TIME = utc("2017-01-11T18:00Z")
PROVIDERS = 20


def airports(data: Path, age: int) -> pd.DataFrame:
    table = pd.read_csv(data / f"data/hourly-2017/metar_{TIME - age * HOUR:%Y%m%d%H}.csv.gz")
    return table.assign(time=pd.to_datetime(table["time"], utc=True), network="metar")


def mesonet_sites(data: Path, total: int) -> pd.DataFrame:
    hosts = airports(data, 0).drop_duplicates("station")
    count, random = total - len(hosts), np.random.default_rng(0)
    hosts = hosts[hosts["station"].str.startswith("K")].sample(count, replace=True, random_state=0)
    return pd.DataFrame(
        {
            "station": [f"M{number:05d}" for number in range(count)],
            "lat": (hosts["lat"].to_numpy() + random.normal(0, 0.2, count)).round(4),
            "lon": (hosts["lon"].to_numpy() + random.normal(0, 0.25, count)).round(4),
            "provider": [f"P{number}" for number in random.integers(PROVIDERS, size=count)],
            "host": hosts["station"].to_numpy(),
            "bias": random.normal(0.5, 1.5, count),
            "exposure": random.uniform(0.2, 0.9, count),
        }
    )


def with_mesonet(data: Path, sites: pd.DataFrame, age: int) -> pd.DataFrame:
    real, random = airports(data, age), np.random.default_rng(age)
    host = real.drop_duplicates("station").set_index("station").reindex(sites["host"])
    host, noise = host.reset_index(drop=True), random.normal(size=(3, len(sites)))
    speed = (host["wind_speed_kt"] * sites["exposure"] + noise[2]).clip(0)
    made_up = sites[["station", "lat", "lon", "provider"]].assign(
        temp_f=host["temp_f"] + sites["bias"] + noise[0],
        dewpoint_f=host["dewpoint_f"] + noise[1],
        wind_speed_kt=speed,
        wind_gust_kt=1.6 * speed,
        wind_dir_deg=host["wind_dir_deg"],
    )
    made_up = made_up.round(dict.fromkeys(made_up.columns[4:], 1))
    return pd.concat([real, made_up.assign(time=TIME - age * HOUR, network="mesonet")])


def make_history(data: Path, sites: pd.DataFrame, out: Path, grid: str, made: int) -> None:
    history = History(layout.history_dir(out, grid), TIME)
    for age in range(1, HISTORY // HOUR + 1):
        if age <= made:
            history.make(age, with_mesonet(data, sites, age), load_grid(grid), Settings().prepare)
            history.save(age, history.path(age))
        else:
            shutil.copy(history.path(age - made), history.path(age))


def hourly(case: Path, options: argparse.Namespace) -> tuple[Cost, float]:
    """The cost of the command, and the seconds from the flow's start until it has published."""
    out = case / "out"
    shutil.rmtree(out, ignore_errors=True)
    if (case / layout.HISTORY).exists():
        shutil.copytree(case / layout.HISTORY, out / layout.HISTORY)
    command = [sys.executable, "-m", "bcdg_cli", "hourly", f"--time={iso(TIME)}"]
    flags = [f"--input={case / 'in'}", f"--out={out}", f"--grid={options.grid}"]
    cost = run_command(command + flags, {"BCDG_RUN__REPORT": str(options.report)})
    record = RunRecord.read(layout.run_dir(out, "hourly", options.grid, TIME))
    return cost, (record.finished - record.started).total_seconds()


def write_cases(folder: Path, options: argparse.Namespace) -> dict[str, Path]:
    data, sites = options.data, mesonet_sites(options.data, options.stations)
    few, many = folder / "airports", folder / "dense"
    for case in (few, many):
        (case / "in").mkdir(parents=True)
    for age in (0, 1):
        airports(data, age).to_csv(few / f"in/{age}.csv", index=False)
        with_mesonet(data, sites, age).to_csv(many / f"in/{age}.csv", index=False)
    make_history(data, sites, many, options.grid, options.hours_made)
    return {"airports": few, f"{options.stations:,} stations": many}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--stations", type=int, default=25_000)
    parser.add_argument("--grid", default="conus")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--hours-made", type=int, default=24, help="the rest of history is copied")
    parser.add_argument("--report", action=argparse.BooleanOptionalAction, default=True)
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        cases = write_cases(Path(folder), options)
        stored = sum(path.stat().st_size for path in Path(folder).glob("dense/history/*/*"))
        best = {
            name: min(
                (hourly(case, options) for _ in range(options.repeats)), key=lambda r: r[0].seconds
            )
            for name, case in cases.items()
        }
    (few, few_flow), (many, many_flow) = best.values()
    rows = [
        (
            name,
            f"{cost.seconds:.1f}",
            f"{flow:.1f}",
            f"{cost.cpu_seconds:.1f}",
            f"{cost.peak_mib:,.0f}",
        )
        for name, (cost, flow) in best.items()
    ]
    ratios = many.seconds / few.seconds, many_flow / few_flow, many.cpu_seconds / few.cpu_seconds
    rows.append(("ratio", *(f"{ratio:.2f}" for ratio in ratios), ""))
    print(f"{machine()}. Two weeks of history take {stored / 2**20:,.0f} MiB.\n")
    print_table(("Input", "Command, s", "Until published, s", "CPU, s", "Peak, MiB"), rows)


if __name__ == "__main__":
    main()
