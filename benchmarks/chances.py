"""Low ceiling and visibility: the threat score, and the chances' Brier score and reliability.

    python benchmarks/chances.py DATA

DATA holds samples/. Every station is withheld once, in five folds, and judges its nearest gridpoint
after the consistency rules. The rival is the share of the eight nearest stations that are below
the limit, weighted by 1 / (km + 20)².
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from measure import print_table
from scipy.spatial import KDTree

import bcdg_core
from bcdg_core.analysis.finishing import finish
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.times import utc
from bcdg_core.grids import Grid, load_grid
from bcdg_core.grids.landscape import roughness

HOURS = {
    "metars_20140926_2135.cache.csv.gz": "2014-09-26T21:00Z",
    "metar_20190701_1200.txt.gz": "2019-07-01T12:00Z",
    "2020010600_sao.wmo.gz": "2020-01-06T00:00Z",
    "metars_20200502_0040.cache.csv.gz": "2020-05-02T00:00Z",
    "metars_20221023_1117.cache.csv.gz": "2022-10-23T11:00Z",
    "metars_20250127_2224.cache.csv.gz": "2025-01-27T22:00Z",
    "metars_20250814_1840.cache.csv.gz": "2025-08-14T18:00Z",
}
CHANCES = [element for element in ELEMENTS.values() if element.chance_of]
MOUNTAINOUS_M = 50  # the ground's mean departure from its mean within 10 km
EDGES = [0, 5, 20, 40, 60, 80, 101]


def withheld(reports: pd.DataFrame, hour: str, fold: int, grid: Grid) -> Iterator[pd.DataFrame]:
    folds = pd.factorize(reports["station"], sort=True)[0] % 5
    names = ["ceiling", "visibility", *(element.name for element in CHANCES)]
    made = {name: bcdg_core.analyze(reports[folds != fold], name, time=hour) for name in names}
    raw = {name: analysis.field.to_numpy() for name, analysis in made.items()}
    out = {name: bcdg_core.analyze(reports[folds == fold], name, time=hour) for name in names[:2]}
    for element in CHANCES:
        source, limit = element.chance_of
        field = finish(element, utc(hour), grid, lambda name, _: raw.get(name)).values
        used = made[source].stations.query("used")
        held = out[source].stations
        held = held[held["used"] & grid.geometry.covers(held["x"], held["y"])]
        at = tuple(held[["y", "x"]].round().to_numpy(int).T)
        distance, near = KDTree(used[["x", "y"]]).query(held[["x", "y"]], 8)
        weights = (distance * grid.spacing_km + 20) ** -2
        table = {
            "chance": field[at],
            "rival": 100 * np.average(used["value"].to_numpy()[near] < limit, 1, weights),
            "happened": 100.0 * (held["value"] < limit),
            "mountains": roughness(grid, 4)[at] > MOUNTAINOUS_M,
        }
        yield pd.DataFrame(table).dropna().assign(element=element.name, source=source)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    folder, grid = parser.parse_args().data / "samples/metar", load_grid("conus")
    warnings.simplefilter("ignore")
    hours = {hour: bcdg_core.read(folder / file, time=hour) for file, hour in HOURS.items()}
    cases = pd.concat(
        part
        for hour, reports in hours.items()
        for fold in range(5)
        for part in withheld(reports, hour, fold, grid)
    )
    rows = []
    for name, part in cases.groupby("element", sort=False):
        squares = (part[["chance", "rival"]].sub(part["happened"], axis=0) / 100) ** 2
        analysed, seen = part["chance"] >= 50, part["happened"] > 0  # as the grid itself has it
        threat = (analysed & seen).sum() / (analysed | seen).sum()
        rows.append([name, f"{threat:.2f}", *(1000 * squares.mean()).round(2)])
    print_table(["Element", "Threat score", "Brier score x 1,000", "That of eight nearest"], rows)

    rows = []
    for source, group in cases.groupby("source"):
        for where, part in ("all", group), ("mountains", group[group["mountains"]]):
            bins = part.groupby(np.digitize(part["chance"], EDGES))
            cells = (f"{b.chance.mean():.0f}: {b.happened.mean():.0f} ({len(b)})" for _, b in bins)
            rows.append([f"{source}, {where}", *cells])
    print_table(["Said: happened, % (cases)", *(f"from {edge}%" for edge in EDGES[:-1])], rows)


if __name__ == "__main__":
    main()
