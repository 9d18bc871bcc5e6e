"""How well the error grids foretell the real error at withheld stations.

    python benchmarks/error_estimates.py DATA

DATA holds data/hourly-2017/, and perhaps daily maxima in samples/daily/ and gauges in
yardstick/trials/rain/. The shipped equations were developed on other days. Both the analysis and
its error grid are made without the withheld stations, and are read at their places.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from measure import print_table

import bcdg_core
from bcdg_core.analysis.uncertainty import error_field
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.settings import Settings
from bcdg_core.base.settings.prepare import PrepareSettings
from bcdg_core.base.settings.running import UncertaintySettings
from bcdg_core.chain import Chain
from bcdg_core.grids import Grid, load_grid
from bcdg_core.grids.sampling import bilinear
from bcdg_core.products.single import ReportPool
from bcdg_core.verification import Design
from bcdg_core.verification.error_equations import skill
from bcdg_core.verification.withheld import verifying

DAYS = ("05", "09", "16", "20")
EQUATIONS = ("best", "paper")
DESIGNS = {"by area": Design(land=100, replications=1), "from the list": Design(folds=10)}


def cases(reports: pd.DataFrame, name: str, grid: Grid) -> list[pd.DataFrame]:
    element = ELEMENTS[name]
    chain = Chain.of(element, grid, Settings())
    points = ReportPool(reports, element, PrepareSettings()).at(None, grid).points
    stations = verifying(chain.analyze(points).stations, element)
    tables = []
    for choice, design in DESIGNS.items():
        withheld = stations.loc[design.groups(stations, grid)[0]]
        others, at = points.drop(withheld.index), withheld[["x", "y"]].to_numpy().T
        analysis = chain.analyze(others)
        errors = chain.cross_validate(others, analysis)
        table = pd.DataFrame(
            {"real": np.abs(bilinear(analysis.field.values, *at) - withheld.value)}
        )
        for equations in EQUATIONS:
            settings = UncertaintySettings(equations=equations)
            field = error_field(analysis, errors, element, grid, settings, chain.method)
            table[equations] = bilinear(field.values, *at)
        tables.append(table.dropna().assign(element=name, choice=choice))
    return tables


def observed(reports: pd.DataFrame) -> list[str]:
    """The archive has no gusts from 15 January on."""
    names = ("temp", "dewpoint", "wind_speed", "wind_gust")
    return [name for name in names if ELEMENTS[name].column in reports.dropna(axis=1, how="all")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--every", type=int, default=24, help="take every nth hour")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "skipped")

    grid, folder = load_grid("conus"), options.data / "data" / "hourly-2017"
    files = [file for day in DAYS for file in sorted(folder.glob(f"*201701{day}??.*"))]
    hours = (bcdg_core.read(file) for file in files[:: options.every])
    parts = [part for hour in hours for name in observed(hour) for part in cases(hour, name, grid)]
    for file in sorted(options.data.glob("samples/daily/*")):
        parts += cases(bcdg_core.read(file), "max_temp", grid)
    for file in sorted(options.data.glob("yardstick/trials/rain/*")):
        gauges = bcdg_core.read(file).rename(columns={"qpf12_in": "precip24_in"})
        parts += cases(gauges, "precip24", grid)
    table = pd.concat(parts)

    rows = []
    for (name, choice), group in table.groupby(["element", "choice"], sort=False):
        row = [name, choice, f"{len(group):,}", f"{group.real.mean():.2f}"]
        for equations in EQUATIONS:
            scores = skill(group[equations], group.real)
            exists = equations == "best" or name in ("temp", "dewpoint", "max_temp")
            row += [f"{score:.2f}" if exists else "" for score in scores.values()]
        rows.append(row)
    ratios = [f"{name}: {what}" for name in EQUATIONS for what in ("estimate/real", "top/bottom")]
    print_table(["Element", "Withheld", "Cases", "Real error", *ratios], rows)


if __name__ == "__main__":
    main()
