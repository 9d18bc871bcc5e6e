"""What quality control keeps and rejects, over many hours of real reports.

    python benchmarks/extremes.py DATA [--every N]

DATA holds data/hourly-2017/ and samples/madis/. Each hour is judged with the three before it, as in
an hourly run, and again without each piece of evidence. The stations that are most often rejected,
or kept as local extremes, are named for a closer look.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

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
EVIDENCE = ("cause", "last_hours", "neighbours")
KATRINA, JANUARY = "samples/madis/2005082600_*", "data/hourly-2017/metar_201701"
CASES = {
    "Hurricane Katrina at Fort Lauderdale": (KATRINA, "2005-08-26T00", "wind_speed", "KFLL"),
    "Its gusts at Fowey Rocks": (KATRINA, "2005-08-26T00", "wind_gust", "FWYF1"),
    "The Columbia Gorge's wind": (f"{JANUARY}08*", "2017-01-08T12", "wind_speed", "KTTD"),
    "A cold pool at Greeley": (f"{JANUARY}09*", "2017-01-09T13", "temp", "KGXY"),
    "A cold pool at Limon": (f"{JANUARY}09*", "2017-01-09T13", "temp", "KLIC"),
    "An Arctic front at Johnson": (f"{JANUARY}11*", "2017-01-11T23", "temp", "KJHN"),
    "A broken thermometer at Poteau": (f"{JANUARY}06*", "2017-01-06T21", "temp", "KRKR"),
}


def single_cases(data: Path) -> Iterator[tuple]:
    for title, (pattern, time, name, station) in CASES.items():
        reports = bcdg_core.read(sorted(data.glob(pattern)))
        stations = bcdg_core.analyze(reports, name, time=f"{time}:00Z").stations
        found = stations[stations.station == station].dropna(subset="analysis").iloc[0]
        yield title, time, f"{found.value:.0f}", f"{found.analysis:.0f}", found.reason


def fates(files: list[Path], every: int) -> Iterator[pd.DataFrame]:
    """For each hour and element, what became of every report in the domain."""
    grid = load_grid("conus")
    for start in range(HOURS_BEFORE, len(files), HOURS_AT_A_TIME):
        reports = bcdg_core.read(files[start - HOURS_BEFORE : start + HOURS_AT_A_TIME])
        for element in (ELEMENTS[name] for name in NAMES):
            pool = ReportPool(reports, element, Settings().prepare)
            for time in pool.times()[HOURS_BEFORE::every]:
                points = pool.at(time, grid).points.dropna(subset=element.column)
                chain = Chain.of(element, grid, Settings())
                found = chain.analyze(points).stations.assign(element=element.name)
                for name in EVIDENCE:
                    with patch(f"bcdg_core.quality.evidence.{name}", return_value=0):
                        found[name] = chain.verdicts(points)[0].used
                found["miss"] = (found.value - found.analysis).abs()
                yield found[found.miss.notna() & (found.used | (found.gross_error > 0))]


def commonest(stations: pd.Series) -> str:
    return ", ".join(f"{name} {count}" for name, count in stations.value_counts()[:NAMED].items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--every", type=int, default=1, help="take only every nth hour")
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # of reports that the readers skip

    print_table(["Case", "UTC", "Reported", "Grid", "Rejected"], list(single_cases(options.data)))
    files = sorted((options.data / "data" / "hourly-2017").glob("*.csv.gz"))
    counts, names = [], []
    for name, found in pd.concat(fates(files, options.every)).groupby("element", sort=False):
        kinds = {
            "rejected": ~found.used,
            "kept as local": found.local,
            f"used, but over {FAR:g} from the grid": found.used & (found.miss > FAR),
        } | {f"decided by `{name}`": found.used != found[name] for name in EVIDENCE}
        counts.append((f"`{name}`", f"{len(found):,}", *(f"{k.sum():,}" for k in kinds.values())))
        names += [(f"`{name}`", kind, commonest(found.station[k])) for kind, k in kinds.items()]
    print_table(["Element", "Reports", *(kind.capitalize() for kind in kinds)], counts)
    print_table(["Element", "Reports", "Stations, and their hours"], names)


if __name__ == "__main__":
    main()
