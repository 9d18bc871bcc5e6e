"""A year of daily grids, beside a loop over `analyze` that makes the same fields and errors.

    python benchmarks/daily.py [--days 365]

The grid is a 300 km square of made-up mountains at 1 km, and the one table has 200 made-up
stations. A backfill of a tenth of the days shows whether memory grows with their number.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import machine, print_table, run_command
from scipy.ndimage import gaussian_filter

from bcdg_core.grids import LAND, Geometry, Grid
from bcdg_core.grids.catalog import save_grid

SIDE, STATIONS = 300, 200
LOOP = """
import sys, bcdg_core
table, grid = sys.argv[1:]
for _, day in bcdg_core.read(table).groupby("time"):
    for name in ("max_temp", "min_temp", "precip24"):
        bcdg_core.analyze(day, name, grid=grid, error=True)
"""


def make_input(folder: Path, dates: pd.DatetimeIndex) -> tuple[Path, Path]:
    random, shape = np.random.default_rng(0), (SIDE, SIDE)
    hills = gaussian_filter(random.normal(size=shape), 8)
    terrain = (2000 + 500 * hills / hills.std()).astype(np.float32)
    geometry = Geometry("lambert", 40.0, -105.0, 38.5, -107.0, *shape, 1000.0)
    land = np.full(shape, LAND, np.uint8)
    save_grid(Grid("hills", "hills", geometry, terrain, land, land == LAND), folder / "hills.nc")

    row, column = random.integers(0, SIDE, (2, STATIONS))
    (lat, lon), height = geometry.place(column, row), terrain[row, column]
    places = pd.DataFrame({"station": range(STATIONS), "lat": lat, "lon": lon})
    days = []
    for date in dates:
        high = random.normal(75, 10) - height / 90 + random.normal(0, 1.5, STATIONS)
        low = high - random.normal(22, 3, STATIONS)
        rain = (np.sin(column / 60 + random.uniform(0, 6)) - random.uniform(0, 1)).clip(0)
        values = {"max_temp_f": high, "min_temp_f": low, "precip24_in": rain * height / 2000}
        days.append(places.assign(date=date.date(), elevation_m=height, **values))
    pd.concat(days).round(4).to_csv(folder / "days.csv", index=False)
    return folder / "days.csv", folder / "hills.nc"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    dates = pd.date_range("2021-01-01", periods=parser.parse_args().days)
    with tempfile.TemporaryDirectory() as folder:
        table, grid = make_input(Path(folder), dates)

        def backfill(days: int) -> list[object]:
            span = [f"--start={dates[0].date()}", f"--end={dates[days - 1].date()}"]
            files = [f"--input={table}", f"--grid={grid}", f"--out={folder}/out{days}"]
            return [sys.executable, "-m", "bcdg_cli", "backfill", "--product=daily", *span, *files]

        few = max(len(dates) // 10, 1)
        costs = {
            f"backfill of {few} days": run_command(backfill(few)),
            f"backfill of {len(dates)} days": run_command(backfill(len(dates))),
            "loop over `analyze`": (loop := run_command([sys.executable, "-c", LOOP, table, grid])),
        }
    print(machine(), end="\n\n")
    rows = (
        (
            name,
            *(f"{each:.0f}" for each in vars(cost).values()),
            f"{cost.seconds / loop.seconds:.2f}",
            f"{cost.cpu_seconds / loop.cpu_seconds:.2f}",
        )
        for name, cost in costs.items()
    )
    print_table(["", "Seconds", "CPU seconds", "Peak MiB", "Over the loop's", "In CPU"], rows)


if __name__ == "__main__":
    main()
