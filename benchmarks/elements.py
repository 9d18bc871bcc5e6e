"""Pressure, ceiling and visibility at withheld stations, and what following the terrain costs.

    python benchmarks/elements.py DATA

DATA holds samples/. Every station is withheld once, in five folds.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from measure import print_table

import bcdg_core
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import utc
from bcdg_core.chain import Chain
from bcdg_core.grids import Grid, load_grid
from bcdg_core.products.single import ReportPool

HOURS = {
    "metars_20140926_2135.cache.csv.gz": "2014-09-26T21:00Z",
    "metar_20190701_1200.txt.gz": "2019-07-01T12:00Z",
    "2020010600_sao.wmo.gz": "2020-01-06T00:00Z",
    "metars_20221023_1117.cache.csv.gz": "2022-10-23T11:00Z",
    "metars_20250127_2224.cache.csv.gz": "2025-01-27T22:00Z",
}
LOW = {"ceiling": 1000, "visibility": 3}  # below these, aircraft fly by instruments
PRESSURES = ("sea_level_pressure", "surface_pressure")
BULLETIN, VALID = "samples/mos/whole/gfsmav.20201231.t06z.txt.gz", "2021-01-02T00:00Z"


def withheld(reports: pd.DataFrame, name: str, hour: str, grid: Grid, **how: Any) -> pd.DataFrame:
    """Each station's `value`, and the `error` there of the analysis without it."""
    element, settings = ELEMENTS[name], Settings(analysis={name: how})
    points = ReportPool(reports, element, settings.prepare).at(utc(hour), grid).points
    errors = Chain.of(element, grid, settings).cross_validate(points)
    return pd.DataFrame({"value": points[element.column], "error": errors}).dropna()


def pressure_row(reports: pd.DataFrame, hour: str, grid: Grid) -> list[str]:
    row = [hour]
    for name in PRESSURES:
        size = withheld(reports, name, hour, grid)["error"].abs()
        row += [f"{len(size):,}", f"{size.mean():.2f}", f"{size.median():.2f}"]
    return row


def threat(hours: dict[str, pd.DataFrame], name: str, grid: Grid, method: str) -> str:
    found = pd.concat(withheld(hours[hour], name, hour, grid, method=method) for hour in hours)
    reported, analysed = found["value"] < LOW[name], found["value"] + found["error"] < LOW[name]
    return f"{(reported & analysed).sum() / (reported | analysed).sum():.2f}"


def seconds(reports: pd.DataFrame, name: str, hour: str, **how: Any) -> float:
    """The least processor time of three analyses."""
    spent = []
    for _ in range(3):
        start = time.process_time()
        bcdg_core.analyze(reports, name, time=hour, settings=how)
        spent.append(time.process_time() - start)
    return min(spent)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data, grid = parser.parse_args().data, load_grid("conus")
    warnings.simplefilter("ignore")
    hours = {t: bcdg_core.read(data / "samples/metar" / file, time=t) for file, t in HOURS.items()}

    header = ["Time", *(f"{n}: {what}" for n in PRESSURES for what in ("count", "mean", "median"))]
    print_table(header, [pressure_row(reports, hour, grid) for hour, reports in hours.items()])
    rows = [[name, *(threat(hours, name, grid, m) for m in ("cloud", "vote"))] for name in LOW]
    print_table(["Threat score", "cloud", "vote"], rows)

    (hour, reports), forecasts = hours.popitem(), bcdg_core.read(data / BULLETIN)
    temperature = seconds(reports, "temp", hour)
    costs = {name: seconds(reports, name, hour) for name in (*PRESSURES, "precip01", *LOW)}
    costs["ceiling by vote"] = seconds(reports, "ceiling", hour, method="vote")
    costs["qpf12"] = seconds(forecasts, "qpf12", VALID)
    costs["qpf12 without terrain"] = seconds(forecasts, "qpf12", VALID, vce="none")
    rows = [[name, f"{cost / temperature:.1f}"] for name, cost in costs.items()]
    print_table(["One field", "Time over temperature's"], rows)


if __name__ == "__main__":
    main()
