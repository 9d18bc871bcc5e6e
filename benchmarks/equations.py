"""How fast equations are developed, and how they score on a real mast.

python benchmarks/equations.py FOLDER [--stations N]

FOLDER holds data/wind-site.csv.gz. The timed stations are made up, with planted predictors.
"""

import argparse
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
from measure import machine, print_table

from bcdg_core.base.settings.equations import EquationSettings
from bcdg_core.base.settings.reading import ReadingSettings
from bcdg_core.verification.equations.apply import apply
from bcdg_core.verification.equations.case_files import read_tables
from bcdg_core.verification.equations.develop import develop
from bcdg_core.verification.equations.equation_set import save_equations
from bcdg_core.verification.scores import score_equations

PROJECTIONS = np.arange(6, 73, 3)
PREDICTORS, CASES, PLANTED = 60, 600, 12
BATCH = 50  # stations held at once; all 1,000 would take 7 GB
SCORES = {
    "mae": ("Speed MAE (kt)", ".2f"),
    "detection": ("Detection above 22 kt", ".2f"),
    "false_alarm_ratio": ("False alarm ratio", ".2f"),
    "heidke": ("Heidke", ".2f"),
    "direction_mae": ("Direction MAE (°)", ".1f"),
    "within_30": ("Within 30°", ".0%"),
}


def made_up_table(first: int, stations: int) -> pd.DataFrame:
    """More predictors matter than an equation may take, so that each goes through all 9 steps."""
    random = np.random.default_rng(first)
    names = [f"S{number:04d}" for number in range(first, first + stations)]
    cycles = pd.date_range("2022-01-01", periods=CASES, tz="UTC")
    keys = pd.MultiIndex.from_product([names, cycles, PROJECTIONS], names=["station", "cycle", "h"])
    table = keys.to_frame(index=False)
    table["time"] = table["cycle"] + pd.to_timedelta(table.pop("h"), "h")
    x = random.standard_normal((len(table), PREDICTORS))
    u, v = (x[:, :PLANTED] @ random.uniform(1, 2, (PLANTED, 2))).T + random.normal(size=(2, len(x)))
    table["wind_speed_kt"] = np.hypot(u, v)
    table["wind_dir_deg"] = np.degrees(np.arctan2(u, v)) + 180
    return table.join(pd.DataFrame(x.round(2)).add_prefix("model_"))


def speed(stations: int, folder: Path) -> None:
    seconds = dict.fromkeys(["Read Parquet", "Develop", "Save"], 0.0)
    equations = chosen = planted = 0
    for first in range(0, stations, BATCH):
        made_up_table(first, min(BATCH, stations - first)).to_parquet(folder / "table.parquet")
        marks = [perf_counter()]
        table = read_tables([folder / "table.parquet"], ReadingSettings(), print)
        marks.append(perf_counter())
        developed = develop(table, "wind", EquationSettings())
        marks.append(perf_counter())
        save_equations(developed, folder / "equations.json")
        for step, taken in zip(seconds, np.diff([*marks, perf_counter()]), strict=True):
            seconds[step] += taken
        names = [name for equation in developed.equations for name in equation.predictors]
        equations, chosen = equations + len(developed.equations), chosen + len(names)
        planted += sum(map({f"model_{n}" for n in range(PLANTED)}.__contains__, names))

    print(
        f"{stations:,} stations x {len(PROJECTIONS)} projections x {PREDICTORS} predictors x "
        f"{CASES} cases: {equations:,} equations of {chosen / equations:.1f} predictors, "
        f"{planted / chosen:.0%} of them planted, on {machine()}\n"
    )
    seconds["All"] = sum(seconds.values())
    print_table(list(seconds), [[f"{taken:.1f} s" for taken in seconds.values()]])


def accuracy(path: Path) -> None:
    table = read_tables([path], ReadingSettings(), print)
    early = table["time"].dt.day <= 15
    developed = develop(table[early], "wind", EquationSettings())
    rows = {}
    for inflation in ("none", "partial", "full"):
        forecasts = apply(developed, table[~early], EquationSettings(inflation=inflation))
        scores = score_equations(table, forecasts, "wind")
        rows["Raw model, best node"] = scores.iloc[1]
        rows[f"Equations, inflation {inflation}"] = scores.iloc[0]
    headings, formats = zip(*SCORES.values(), strict=True)
    print_table(
        ["", *headings],
        ([name, *map(format, row[list(SCORES)], formats)] for name, row in rows.items()),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--stations", type=int, default=1000)
    arguments = parser.parse_args()
    accuracy(arguments.folder / "data" / "wind-site.csv.gz")
    with tempfile.TemporaryDirectory() as scratch:
        speed(arguments.stations, Path(scratch))
