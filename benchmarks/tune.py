"""Tune preset `best` to a network, and write the result as a preset file.

    python benchmarks/tune.py --element temp -o mine.toml archive/*.csv.gz

Each time in the files is a case. A fifth of its stations is withheld, and the settings are moved
by damped Gauss-Newton steps to lower the mean absolute error there. Every third case is kept out
of the tuning, to show whether the gain is real. Use the result with `--preset mine.toml`.
"""

import argparse
import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

import bcdg_core
from bcdg_core.analysis import AnalysisSettings, analysis_settings
from bcdg_core.analysis.lattice.fit import fit
from bcdg_core.analysis.preset import LatticeSettings
from bcdg_core.analysis.scales import to_analysis_scale
from bcdg_core.analysis.stations import Stations
from bcdg_core.base.elements import Element, element_named
from bcdg_core.base.settings import Settings
from bcdg_core.chain import Chain
from bcdg_core.grids import Grid, load_grid
from bcdg_core.grids.landscape import terms_at
from bcdg_core.quality.selection import complete

FOLDS = 5
FEWEST_STATIONS = 30
PROBE = 0.1  # the step, in natural logarithms, of the finite differences
RESTRAINT = 2.0  # how dearly a setting pays for leaving its starting value
SCALARS = ("rough_weight", "robustness")


@dataclass(frozen=True)
class Case:
    used: Stations
    used_terms: NDArray
    withheld: Stations
    withheld_terms: NDArray  # at the grid's terrain, since that is all that the grid knows


def make_case(
    points: pd.DataFrame, element: Element, grid: Grid, settings: AnalysisSettings, seed: int
) -> Case:
    found = Chain.of(element, grid, Settings()).screen(points)
    stations = found.stations[found.used & found.stations.on_land]
    withhold = np.random.default_rng(seed).random(len(stations)) < 1 / FOLDS
    inside = map_coordinates(grid.in_domain, [stations.y, stations.x], order=0)
    used, withheld = stations[~withhold], stations[withhold & inside]
    ground = map_coordinates(grid.terrain, [withheld.y, withheld.x], order=1).astype(float)
    return Case(
        replace(used, value=to_analysis_scale(used.value, settings)),
        terms_at(grid, used.x, used.y, used.height),
        withheld,
        terms_at(grid, withheld.x, withheld.y, ground),
    )


@dataclass(frozen=True)
class Problem:
    """The tunable settings as a vector of logarithms, and the errors that a vector gives."""

    grid: Grid
    settings: AnalysisSettings
    passes: int  # the finer passes serve the fit at stations, which withheld errors cannot judge

    def start(self) -> NDArray:
        lattice = self.settings.lattice
        slopes = [value for slope in lattice.slopes.values() for value in slope.damping]
        scalars = [max(getattr(lattice, name), 1e-4) for name in SCALARS]
        return np.log([*scalars, *lattice.damping[: self.passes], *slopes])

    def lattice(self, vector: NDArray) -> LatticeSettings:
        numbers = (float(f"{value:.3g}") for value in np.exp(vector))
        values = self.settings.lattice.model_dump()
        values |= {name: next(numbers) for name in SCALARS}
        values["damping"] = [
            next(numbers) if number < self.passes else damping
            for number, damping in enumerate(values["damping"])
        ]
        for slope in values["slopes"].values():
            slope["damping"] = [next(numbers) for _ in slope["damping"]]
        return LatticeSettings(**values)

    def errors(self, vector: NDArray, cases: list[Case]) -> NDArray:
        # A rejection is a jump, which finite differences cannot follow.
        lattice = self.lattice(vector).model_copy(update={"limit": None})
        errors = []
        for case in cases:
            fitted = fit(case.used, case.used_terms, self.grid, lattice)
            estimate = fitted.at(case.withheld.x, case.withheld.y, case.withheld_terms)
            if self.settings.square_root:
                estimate = np.maximum(estimate, 0) ** 2
            errors.append(estimate - case.withheld.value)
        return np.concatenate(errors)


def improve(problem: Problem, vector: NDArray, cases: list[Case]) -> NDArray:
    """One step of iteratively reweighted least squares, at the best of a few lengths."""
    start, identity = problem.start(), np.eye(len(vector))
    errors = problem.errors(vector, cases)
    typical = np.abs(errors).mean() / 2
    probes = [problem.errors(vector + PROBE * axis, cases) for axis in identity]
    jacobian = (np.array(probes) - errors) / (PROBE * typical)
    weighted = jacobian / np.maximum(np.abs(errors) / typical, 1)
    gradient = weighted @ errors / typical + RESTRAINT * (vector - start)
    step = -np.linalg.solve(weighted @ jacobian.T + (RESTRAINT + 3) * identity, gradient)

    def cost(trial: NDArray) -> float:
        misses = np.abs(problem.errors(trial, cases)).sum() / typical
        return misses + RESTRAINT / 2 * np.sum((trial - start) ** 2)

    return min((vector + length * step for length in (0, 0.5, 1, 1.7)), key=cost)


def preset_text(element: Element, lattice: LatticeSettings) -> str:
    lines = ["format_version = 1", 'extends = "best"', "", f"[{element.analysis}.lattice]"]
    values = lattice.model_dump(exclude_none=True)
    slopes = values.pop("slopes")
    lines += [f"{name} = {json.dumps(value)}" for name, value in values.items()]
    lines += [
        f"slopes.{name} = {{ usual = {slope['usual']}, damping = {list(slope['damping'])} }}"
        for name, slope in slopes.items()
    ]
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--element", required=True)
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--grid", default="conus")
    parser.add_argument("--preset", default="best", help="the settings to start from")
    parser.add_argument("--cases", type=int, default=60, help="at most this many times")
    parser.add_argument("--passes", type=int, default=6, help="tune this many of the first passes")
    parser.add_argument("--steps", type=int, default=4)
    options = parser.parse_args()

    element, grid = element_named(options.element), load_grid(options.grid)
    settings = analysis_settings(element, options.preset)
    reports = complete(bcdg_core.read(options.files)).dropna(subset=element.column)
    keys = [reports.time.dt.round("h"), *([reports.cycle] if "cycle" in reports else [])]
    tables = [table.drop_duplicates("station") for _, table in reports.groupby(keys, dropna=False)]
    tables = [table for table in tables if len(table) >= FEWEST_STATIONS]
    if len(tables) < 3:
        parser.error(f"tuning needs three times that have {FEWEST_STATIONS} stations each")
    chosen = np.random.default_rng(0).permutation(max(len(tables), options.cases))[: options.cases]
    cases = [make_case(tables[n % len(tables)], element, grid, settings, n) for n in chosen]
    aside = [n % len(tables) % 3 == 0 for n in chosen]
    tuning = [case for case, out in zip(cases, aside, strict=True) if not out]
    checking = [case for case, out in zip(cases, aside, strict=True) if out]

    problem = Problem(grid, settings, options.passes)
    vector = problem.start()
    for step in range(options.steps + 1):
        vector = improve(problem, vector, tuning) if step else vector
        tuned, checked = (
            np.abs(problem.errors(vector, part)).mean() for part in (tuning, checking)
        )
        print(f"step {step}: error {tuned:.4f} on tuning cases, {checked:.4f} on the others")
    options.output.write_text(preset_text(element, problem.lattice(vector)))


if __name__ == "__main__":
    main()
