"""One field, side by side with its peers; how its cost grows; and how fast the command starts.

    python benchmarks/speed.py DATA [--without-peers]

DATA holds yardstick/cases/maxt-ghcn-20200228.csv.gz: 7,000 daily maxima.
"""

import argparse
import itertools
import os
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from measure import best_seconds, machine, print_table, run_command
from scipy.ndimage import map_coordinates

import bcdg_core
from bcdg_core.base.compiled import thread_count
from bcdg_core.grids import Grid, load_grid

METPY_EVERY = 8
TURNS, TRIES = 4, 10
Call = Callable[[], object]
_nudges = itertools.count(1)


def unseen(reports: pd.DataFrame, grid: Grid, preset: str = "best") -> Call:
    """A call that analyses stations for which nothing has been cached."""
    tables = [reports.assign(lat=reports.lat + 1e-6 * next(_nudges)) for _ in range(TURNS * TRIES)]
    return lambda: bcdg_core.analyze(tables.pop(), "max_temp", grid=grid, preset=preset)


def on_one_thread(call: Call) -> Call:
    return mock.patch.dict(os.environ, BCDG_THREADS="1")(call)


def in_turns(calls: dict[str, Call]) -> dict[str, float]:
    """The best time of each. They take turns, so that a slow spell of the machine hits them all."""
    rounds = [[best_seconds(call, TRIES) for call in calls.values()] for _ in range(TURNS)]
    return dict(zip(calls, np.min(rounds, axis=0), strict=True))


def one_field(reports: pd.DataFrame, grid: Grid, with_peers: bool) -> None:
    again = partial(bcdg_core.analyze, reports, "max_temp", grid=grid)
    stations, slow = again().stations.query("used"), {}
    calls = {
        "bcdg, `best`": unseen(reports, grid),
        "bcdg, `best`, the same stations again": again,
        "bcdg, `best`, one thread": on_one_thread(unseen(reports, grid)),
        "bcdg, `paper`": unseen(reports, grid, "paper"),
        "bcdg, `paper`, one thread": on_one_thread(unseen(reports, grid, "paper")),
    }
    if with_peers:
        import gridpp
        import peers

        calls["fast-barnes-py, one pass"] = partial(peers.fast_barnes, stations, grid)
        gridpp.set_omp_threads(thread_count())
        gridpp_call = partial(peers.optimal_interpolation, stations, peers.gridpp_grid(grid))
        metpy_call = partial(peers.metpy_cressman, stations, grid, METPY_EVERY)
        share = METPY_EVERY**2
        slow = {
            "gridpp, 10 neighbours": best_seconds(gridpp_call, 1),
            f"MetPy's Cressman, scaled from 1/{share}": share * best_seconds(metpy_call, 2),
        }
    seconds = in_turns(calls) | slow
    ours = seconds["bcdg, `best`"]
    rows = [(name, f"{each:.3f}", f"{each / ours:.2f}") for name, each in seconds.items()]
    print_table([f"One field, {len(reports):,} stations", "Seconds", "Times bcdg's"], rows)


def made_up(
    reports: pd.DataFrame, grid: Grid, count: int, spread_km: float, centres: int
) -> pd.DataFrame:
    """Stations strewn around some of the real ones, with the real field's values plus noise."""
    rng, real = np.random.default_rng(0), bcdg_core.analyze(reports, "max_temp", grid=grid)
    around = real.stations.query("used").sample(centres, random_state=0, replace=True)
    x, y = (
        rng.choice(around[["x", "y"]], count)
        + rng.normal(0, spread_km / grid.spacing_km, (count, 2))
    ).T
    lat, lon = grid.geometry.place(x, y)
    value = map_coordinates(real.field, [y, x], order=1) + rng.normal(0, 2, count)
    table = {"station": np.arange(count).astype(str), "lat": lat, "lon": lon, "max_temp_f": value}
    return pd.DataFrame(table).assign(
        time=reports.time.iloc[0], elevation_m=np.nan, network="table"
    )


def finer(grid: Grid, spacing_m: float) -> Grid:
    step = spacing_m / grid.geometry.spacing_m
    rows, columns = (
        np.arange(0, size - 1, step).round().astype(int) for size in grid.geometry.shape
    )
    geometry = replace(grid.geometry, rows=len(rows), columns=len(columns), spacing_m=spacing_m)
    layers = (
        layer[np.ix_(rows, columns)] for layer in (grid.terrain, grid.surface, grid.in_domain)
    )
    return Grid("fine", "fine", geometry, *layers)


def growth(reports: pd.DataFrame, grid: Grid) -> None:
    cases = {
        "7,000 stations, 2.5 km": (reports, grid),
        "70,000 stations": (made_up(reports, grid, 70_000, 50, 7000), grid),
        "250,000 stations": (made_up(reports, grid, 250_000, 50, 7000), grid),
        "250,000 in 50 clusters of 2 km": (made_up(reports, grid, 250_000, 2, 50), grid),
        "1 km grid: 6.4 times the points": (reports, finer(grid, 1000)),
    }
    costs = []
    for table, on in cases.values():
        call = unseen(table, on)
        seconds = best_seconds(call, TRIES)
        tracemalloc.start()
        call()
        costs.append((seconds, tracemalloc.get_traced_memory()[1] / 2**20))
        tracemalloc.stop()
    first_seconds, first_mib = costs[0]
    rows = [
        (
            name,
            f"{seconds:.3f}",
            f"{seconds / first_seconds:.1f}",
            f"{mib:.0f}",
            f"{mib / first_mib:.1f}",
        )
        for name, (seconds, mib) in zip(cases, costs, strict=True)
    ]
    print_table(["Growth", "Seconds", "Times", "MiB allocated", "Times"], rows)


def start_up(case: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        commands = {
            "bcdg --help": ["--help"],
            "bcdg analyze": ["analyze", case, "--element", "max_temp", "-o", Path(folder, "a.nc")],
        }
        rows = []
        for name, arguments in commands.items():
            costs = [run_command([sys.executable, "-m", "bcdg_cli", *arguments]) for _ in range(3)]
            rows.append((f"`{name}`", f"{min(cost.seconds for cost in costs):.2f}"))
    print_table(["Whole command", "Seconds"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--without-peers", action="store_true")
    options = parser.parse_args()
    case = options.data / "yardstick" / "cases" / "maxt-ghcn-20200228.csv.gz"
    reports, grid = bcdg_core.read(case), load_grid("conus")
    print(machine(), end="\n\n")
    one_field(reports, grid, not options.without_peers)
    growth(reports, grid)
    start_up(case)


if __name__ == "__main__":
    main()
