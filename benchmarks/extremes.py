"""What quality control keeps and rejects, over many hours of real reports.

    python benchmarks/extremes.py DATA [--every N]

DATA holds data/hourly-2017/. Each hour is analysed with the three before it, as in an hourly run.
The stations that are most often rejected, or kept as local extremes, are named for a closer look.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from measure import print_table

import bcdg_core
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.settings import Settings
from bcdg_core.chain import Chain
from bcdg_core.grids import load_grid
from bcdg_core.products.single import ReportPool

NAMES = ("temp", "dewpoint", "wind_speed")
HOURS_AT_A_TIME, HOURS_BEFORE = 24, 3
FAR = 15.0  # degrees Fahrenheit or knots
NAMED = 8


def fates(files: list[Path], every: int) -> Iterator[pd.DataFrame]:
    """For each hour and element, what became of every report in the domain."""
    grid = load_grid("conus")
    for start in range(HOURS_BEFORE, len(files), HOURS_AT_A_TIME):
        reports = bcdg_core.read(files[start - HOURS_BEFORE : start + HOURS_AT_A_TIME])
        for element in (ELEMENTS[name] for name in NAMES):
            pool = ReportPool(reports, element, Settings().prepare)
            for time in pool.times()[HOURS_BEFORE::every]:
                points = pool.at(time, grid).points.dropna(subset=element.column)
                found = Chain.of(element, grid, Settings()).analyze(points).stations
                found = found.assign(
                    element=element.name, miss=(found.value - found.analysis).abs()
                )
                yield found.dropna(subset="miss")


def commonest(stations: pd.Series) -> str:
    return ", ".join(f"{name} {count}" for name, count in stations.value_counts()[:NAMED].items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--every", type=int, default=1, help="take only every nth hour")
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # of reports that the readers skip

    files = sorted((options.data / "data" / "hourly-2017").glob("*.csv.gz"))
    counts, names = [], []
    for name, found in pd.concat(fates(files, options.every)).groupby("element", sort=False):
        kinds = {
            "rejected": ~found.used,
            "kept as local": found.local,
            f"used, but over {FAR:g} from the grid": found.used & (found.miss > FAR),
        }
        counts.append((f"`{name}`", f"{len(found):,}", *(f"{k.sum():,}" for k in kinds.values())))
        names += [(f"`{name}`", kind, commonest(found.station[k])) for kind, k in kinds.items()]
    print_table(["Element", "Reports", *(kind.capitalize() for kind in kinds)], counts)
    print_table(["Element", "Reports", "Stations, and their hours"], names)


if __name__ == "__main__":
    main()
