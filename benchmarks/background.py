"""What a whole HRRR grid adds to an hourly run, in time and in memory.

    python benchmarks/background.py DATA [--grid conus5km] [--repeats 3]

DATA holds data/hourly-2017. The model file is made up, with the HRRR's grid, packing and ten
messages: the analysis of the hour before, roughened until it packs no smaller than a real field.
The stations trust it, so every element does all of its work. Each run is the `bcdg` command in a
new process, and is timed from the start of the flow until the GRIB2 is published.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import eccodes
import numpy as np
from measure import machine, print_table, run_command
from numpy.typing import NDArray

import bcdg_core
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.units import convert
from bcdg_core.grids import LAND, Geometry, load_grid
from bcdg_core.grids.sampling import bilinear, fill_from_nearest
from bcdg_core.io.grib.keys import grid_keys
from bcdg_core.runs import layout
from bcdg_core.runs.record import RunRecord

HRRR = Geometry("lambert", 38.5, -97.5, 21.138123, -122.719528, 1059, 1799, 3000.0)
ALONG_THE_GRID = 8
# element: GRIB2's unit, parameter and level, and the size of the noise
MESSAGES = {
    "temp": ("K", (0, 0, 0, 103, 2), 0.2),
    "dewpoint": ("K", (0, 0, 6, 103, 2), 0.2),
    "wind_u": ("m s-1", (0, 2, 2, 103, 10), 0.3),
    "wind_v": ("m s-1", (0, 2, 3, 103, 10), 0.3),
    "wind_gust": ("m s-1", (0, 2, 22, 1, 0), 0.3),
    "sky_cover": ("percent", (0, 6, 1, 10, 0), 1),
    "visibility": ("m", (0, 19, 0, 1, 0), 100),
    "ceiling": ("m", (0, 3, 5, 215, 0), 10),
}
KEYS = "discipline parameterCategory parameterNumber typeOfFirstFixedSurface level"


def write_hrrr(path: Path, observations: Path) -> None:
    conus, random = load_grid("conus"), np.random.default_rng(0)
    position, reports = conus.geometry.position(*HRRR.places()), bcdg_core.read(observations)

    def on_hrrr(values: NDArray) -> NDArray:
        sampled = bilinear(values.astype(np.float32), *position)
        return fill_from_nearest(sampled, np.isnan(sampled))

    terrain = on_hrrr(conus.terrain)
    with path.open("wb") as file:
        file.write(message((0, 3, 5, 1, 0), terrain))
        file.write(message((2, 0, 0, 1, 0), on_hrrr(conus.surface == LAND).round()))
        for name, (unit, labels, noise) in MESSAGES.items():
            analysed = on_hrrr(bcdg_core.analyze(reports, name).field.to_numpy())
            values = convert(analysed, ELEMENTS[name].unit, unit) + terrain * (name == "ceiling")
            file.write(message(labels, values + noise * random.random(HRRR.shape)))


def message(labels: tuple[int, ...], values: NDArray) -> bytes:
    keys = grid_keys(HRRR) | dict(zip(KEYS.split(), labels, strict=True))
    keys |= {"centre": 7, "generatingProcessIdentifier": 83, "dataDate": 20170111}
    keys |= {"dataTime": 1700, "forecastTime": 1, "resolutionAndComponentFlags": ALONG_THE_GRID}
    handle = eccodes.codes_grib_new_from_samples("GRIB2")
    for key, value in keys.items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set(handle, "packingType", "grid_complex_spatial_differencing")
    eccodes.codes_set(handle, "bitsPerValue", 12)
    eccodes.codes_set_values(handle, values.ravel())
    packed = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return packed


def hourly(inputs: list[Path], grid: str) -> tuple[float, float, float, int]:
    """Seconds until published, CPU seconds, peak MiB, and the elements that trusted a model."""
    with tempfile.TemporaryDirectory() as out:
        flags = ["--time=2017-01-11T18:00Z", f"--grid={grid}", f"--out={out}"]
        command = [sys.executable, "-m", "bcdg_cli", "hourly", *flags]
        env = {"BCDG_RUN__REPORT": "false"}
        cost = run_command([*command, *(f"--input={path}" for path in inputs)], env)
        record = RunRecord.read(layout.run_dirs(Path(out))[0])
    trusting = sum(each.trust > 0 for each in record.background.values())
    seconds = (record.finished - record.started).total_seconds()
    return seconds, cost.cpu_seconds, cost.peak_mib, trusting


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--grid", default="conus")
    parser.add_argument("--repeats", type=int, default=3, help="of which the quickest counts")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "skipped")

    observed = [options.data / f"data/hourly-2017/metar_20170111{h}.csv.gz" for h in (17, 18)]
    with tempfile.TemporaryDirectory() as folder:
        write_hrrr(model := Path(folder, "hrrr.grib2"), observed[0])
        print(f"{machine()}; the model's file has {model.stat().st_size / 1e6:.0f} MB\n")
        cases = observed, [*observed, model]
        hourly(cases[1], "conus5km")  # compiles the kernels
        tries = [[hourly(c, options.grid) for c in cases] for _ in range(options.repeats)]
    without, with_model = map(min, zip(*tries, strict=True))
    rows = [
        [name, count, f"{seconds:.1f}", f"{seconds / without[0]:.2f}", f"{cpu:.1f}", f"{peak:,.0f}"]
        for name, (seconds, cpu, peak, count) in {"None": without, "HRRR": with_model}.items()
    ]
    print_table(
        ["Background", "Elements", "Until published, s", "Ratio", "CPU, s", "Peak, MiB"], rows
    )


if __name__ == "__main__":
    main()
