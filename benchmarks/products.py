"""How well gridded MOS and LAMP do their jobs, judged from their files as GDAL reads them.

    python benchmarks/products.py DATA [--grid conus5km] [--out DIR]

DATA holds samples/mos/whole/, data/hourly-2017/ and the stand-in LAMP bulletin.
"""

import argparse
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import rasterio
from measure import print_table, run_command

import bcdg_core

HOUR = pd.Timedelta(hours=1)
MOS_CYCLE, NEXT_CYCLE = pd.Timestamp("2021-01-03T12:00Z"), pd.Timestamp("2021-01-03T18:00Z")
LAMP_CYCLE = pd.Timestamp("2017-01-11T18:00Z")
SLACK = 1e-3  # for GDAL's float32; a tenth of the finest step that is packed


class Bands:
    """One GRIB2 file's messages by valid time, in the file's own units."""

    def __init__(self, run: Path, name: str) -> None:
        self.file = rasterio.open(run / f"ds.{name}.bin")
        stamps = {
            int(self.file.tags(n)["GRIB_VALID_TIME"].split()[0]): n for n in self.file.indexes
        }
        self.times = {pd.Timestamp(s, unit="s", tz="UTC"): n for s, n in stamps.items()}
        self.proj = pyproj.Proj(self.file.crs.to_wkt())

    def __getitem__(self, time: pd.Timestamp) -> np.ndarray:
        return self.file.read(self.times[time], masked=True).filled(np.nan)

    def fahrenheit_at(self, time: pd.Timestamp, places: pd.DataFrame) -> np.ndarray:
        """At each place's nearest gridpoint; NaN off the grid."""
        x, y = self.proj(places["lon"].to_numpy(), places["lat"].to_numpy())
        with np.errstate(invalid="ignore"):  # a place may lie beyond the projection
            column, row = np.floor(~self.file.transform * (x, y)).astype(int)
        inside = (row >= 0) & (row < self.file.height) & (column >= 0) & (column < self.file.width)
        return np.where(inside, self[time][row * inside, column * inside], np.nan) * 1.8 - 459.67

    def errors(self, time: pd.Timestamp, reports: pd.DataFrame) -> np.ndarray:
        reports = reports[(reports["time"] - time).abs() <= HOUR / 4]
        return np.abs(self.fahrenheit_at(time, reports) - reports["temp_f"].to_numpy())

    def longitudes(self) -> np.ndarray:
        row, column = np.indices(self.file.shape) + 0.5
        return self.proj(*(self.file.transform * (column, row)), inverse=True)[0]


@dataclass(frozen=True)
class Runner:
    out: Path
    grid: str

    def __call__(self, label: str, product: str, time: pd.Timestamp, inputs: list, *flags) -> Path:
        """Run a product under its own label, and give the run's folder."""
        when = ["--time" if product == "hourly" else "--cycle", time.isoformat()]
        places = ["--grid", self.grid, "--out", self.out / label]
        files = [part for path in inputs for part in ("--input", path)]
        command = [sys.executable, "-m", "bcdg_cli", product, *when, *places, *files, *flags]
        run_command(command, {"BCDG_RUN__REPORT": "false"})
        return next((self.out / label / "runs" / product).glob(f"*/{time:%Y%m%d%H}"))


def measure_mos(data: Path, run: Runner) -> Path:
    noon, evening = (data / f"samples/mos/whole/gfsmav.20210103.t{h}z.txt.gz" for h in (12, 18))
    folder = run("mos", "mos", MOS_CYCLE, [noon])
    forecasts, temp = bcdg_core.read(noon), Bands(folder, "temp")
    fit = {(t - MOS_CYCLE) // HOUR: np.nanmean(temp.errors(t, forecasts)) for t in temp.times}
    print("Mean absolute difference between the temperature grid and the MOS stations\n")
    print_table(["Projection, h", *map(str, fit)], [["F", *(f"{e:.2f}" for e in fit.values())]])

    denver = forecasts[forecasts["station"] == "KDEN"].set_index("time", drop=False)
    rows = [
        [name, f"{t:%d %b %HZ}", denver[column][t], f"{bands.fahrenheit_at(t, denver)[0]:.1f}"]
        for name, column in (("maxt", "max_temp_f"), ("mint", "min_temp_f"))
        for bands in [Bands(folder, name)]
        for t in bands.times
    ]
    print_table(["Denver", "Valid", "Bulletin, F", "Grid, F"], rows)

    rows = []
    for label, inputs in (("alone", [evening]), ("merged", [evening, noon])):
        later = Bands(run(label, "mos", NEXT_CYCLE, inputs, "--elements", "temp"), "temp")
        shared = [time for time in later.times if time in temp.times]
        change = np.mean([np.nanmean(np.abs(later[t] - temp[t])) for t in shared]) * 1.8
        rows.append([label, len(shared), f"{change:.2f}"])
    print_table(["18Z cycle", "Valid times shared", "Mean change from the 12Z grids, F"], rows)
    return folder


def measure_lamp(data: Path, run: Runner) -> Path:
    bulletin = data / "data/standin-lamp-2017011118.txt.gz"
    hours = [data / f"data/hourly-2017/metar_20170111{hour}.csv.gz" for hour in (17, 18, 19)]
    first, only_temp = LAMP_CYCLE + HOUR, ("--elements", "temp")
    analyses = [
        Bands(run("hourly", "hourly", time, hours, *only_temp), "temp")[time]
        for time in (LAMP_CYCLE, first)
    ]
    folder = run("lamp", "lamp", LAMP_CYCLE, [bulletin, *hours[:2]])
    bare = run("bare", "lamp", LAMP_CYCLE, [bulletin], *only_temp, "--max-hours", "1")

    later = bcdg_core.read(hours[2])
    withheld = later[~later["station"].isin(bcdg_core.read(bulletin)["station"])]
    forecasts = [Bands(run_folder, "temp") for run_folder in (folder, bare)]
    errors = np.array([forecast.errors(first, withheld) for forecast in forecasts])
    errors = errors[:, ~np.isnan(errors).any(axis=0)]
    error, bare_error = errors.mean(axis=1)
    print("Stand-in LAMP bulletin: error of the 1-hour temperature at airports without a block\n")
    print_table(
        ["Airports", "With observations, F", "Without, F", "Ratio"],
        [[errors.shape[1], f"{error:.2f}", f"{bare_error:.2f}", f"{error / bare_error:.2f}"]],
    )

    labels = ("1-hour grid", "1-hour grid without observations", "Next hour's analysis")
    rows = []
    for label, after in zip(labels, [*(f[first] for f in forecasts), analyses[1]], strict=True):
        step = np.abs(after - analyses[0]) * 1.8
        rows.append([label, f"{np.nanmean(step):.2f}", f"{np.nanpercentile(step, 99):.1f}"])
    print_table(["Step from the analysis to", "Mean, F", "99th percentile, F"], rows)
    return folder


def excesses(folder: Path) -> Iterator[tuple[str, np.ndarray]]:
    """For each rule and field, by how much every gridpoint breaks it. Not from bcdg's own rules."""
    names = [path.name.split(".")[1] for path in folder.glob("ds.*.bin")]
    files = {name: Bands(folder, name) for name in names}
    for rule, low, high in (
        ("dew point <= temperature", "td", "temp"),
        ("speed <= gust", "wspd", "wgust"),
    ):
        for time in files[high].times if high in files else ():
            yield rule, files[low][time] - files[high][time]
    for name, bands in files.items():
        for time in bands.times:
            if name in ("rhm", "sky") or name.startswith(("pop", "pts", "cpo")):
                yield "percentages within 0 to 100", np.abs(bands[time] - 50) - 50
            elif name == "wspd" or name.startswith(("qpf", "snw")):
                yield "speeds and amounts >= 0", -bands[time]
    if "maxt" in files:
        yield from _period_excesses(files)


def _period_excesses(files: dict[str, Bands]) -> Iterator[tuple[str, np.ndarray]]:
    temp = files["temp"]
    zone = np.rint(temp.longitudes() / 15)
    # In hours from the UTC midnight that starts the valid time's day, on the local clock.
    for name, sign, start, end in (("maxt", 1, 7 - 24, 19 - 24), ("mint", -1, 19 - 24, 8)):
        for valid in files[name].times:
            extreme = files[name][valid]
            for time in temp.times:
                local = (time - valid.floor("D")) / HOUR + zone
                if (inside := (local >= start) & (local <= end)).any():
                    excess = sign * (temp[time] - extreme)
                    yield "minimum <= temperature <= maximum", excess[inside]
    for name in ("pop", "pts", "qpf"):
        whole, halves = files[f"{name}12"], files[f"{name}06"]
        for time in whole.times:
            if time in halves.times and time - 6 * HOUR in halves.times:
                total, first, second = whole[time], halves[time - 6 * HOUR], halves[time]
                least = first + second if name == "qpf" else np.maximum(first, second)
                yield f"{name}12 fits its halves", np.maximum(least - total, total - first - second)


def print_rules(product: str, folder: Path) -> None:
    counts: dict[str, np.ndarray] = {}
    for rule, excess in excesses(folder):
        found = np.array([np.count_nonzero(~np.isnan(excess)), np.count_nonzero(excess > SLACK)])
        counts[rule] = counts.get(rule, 0) + found
    rows = [[rule, f"{checked:,}", broken] for rule, (checked, broken) in counts.items()]
    print_table([f"Rule in {product}", "Values checked", "Broken"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--grid", default="conus")
    parser.add_argument("--out", type=Path, help="keep the runs here")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # of reports that the readers skip
    with tempfile.TemporaryDirectory() as scratch, rasterio.Env(GRIB_NORMALIZE_UNITS="NO"):
        run = Runner(arguments.out or Path(scratch), arguments.grid)
        print_rules("gridded MOS", measure_mos(arguments.data, run))
        print_rules("gridded LAMP", measure_lamp(arguments.data, run))


if __name__ == "__main__":
    main()
