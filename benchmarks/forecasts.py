"""The product `forecast`: what it learns from real hours, and what it costs beside LAMP.

    python benchmarks/forecasts.py DATA [--only learning cost]

DATA holds data/hourly-2017 and the stand-in LAMP bulletin in data/. The model is made up: the
observed weather, smoothed, plus a bias with a daily cycle. After a week that bias changes its sign,
and on the fourth day one thermometer reads 30 °F too high.
"""

import argparse
import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from measure import machine, print_table, run_command
from scipy.ndimage import gaussian_filter

from bcdg_core.base.times import HOUR, iso
from flows.forecast import forecast

START, DAY = pd.Timestamp("2017-01-01T06:00Z"), 24 * HOUR
CHANGE, DAYS, BROKEN, BROKEN_DAY = START + 7 * DAY, 12, "KGXY", 3
OFFICE, CONUS = (36, 44, -110, -100), (20, 54, -131, -59)  # south, north, west, east
STEP = 0.25  # degrees
ELEMENTS = "--elements=temp,dewpoint,relative_humidity,wind_speed,wind_dir,wind_gust,sky_cover"
BCDG = [sys.executable, "-m", "bcdg_cli"]


def hour_of(data: Path, time: pd.Timestamp) -> pd.DataFrame:
    return pd.read_csv(data / f"data/hourly-2017/metar_{time:%Y%m%d%H}.csv.gz").assign(time=time)


def bias(cycle: pd.Timestamp, hour: np.ndarray | int) -> np.ndarray:
    return (2 + 4 * np.cos((hour - 21) / 24 * 2 * np.pi)) * (1 if cycle < CHANGE else -1)


def write_model(data: Path, cycle: pd.Timestamp, hours: int, box: tuple, path: Path) -> None:
    """With its ground at sea level."""
    lat, lon = np.arange(*box[:2], STEP), np.arange(*box[2:], STEP)
    edges = [np.append(each, each[-1] + STEP) - STEP / 2 for each in (lat, lon)]
    times, kelvin = pd.date_range(cycle, periods=hours + 1, freq="h"), []
    for time in times:
        rows = hour_of(data, time).dropna(subset=["temp_f", "elevation_m"])
        total, count = (
            gaussian_filter(np.histogram2d(rows.lat, rows.lon, edges, weights=w)[0], 3, truncate=40)
            for w in (rows.temp_f + 0.0117 * rows.elevation_m, None)
        )
        kelvin.append(((total / count).clip(-40, 110) + bias(cycle, time.hour) + 459.67) / 1.8)
    temp = np.array(kelvin, np.float32)
    wave = np.sin(temp)
    values = {"t2m": (temp, "K"), "d2m": (temp - 8, "K"), "tcc": (50 + 50 * wave, "%")}
    values |= {name: (mean + wave, "m s-1") for name, mean in (("u10", 4), ("v10", 2), ("gust", 8))}
    axes = ("valid_time", "latitude", "longitude")
    fields = {name: (axes, each, {"units": unit}) for name, (each, unit) in values.items()}
    fields["orog"] = axes[1:], 0 * temp[0], {"units": "m"}
    coords = dict(zip(axes, (times.tz_convert(None), lat, lon), strict=True))
    xr.Dataset(fields, coords | {"forecast_reference_time": cycle.tz_convert(None)}).to_netcdf(path)


def learning(data: Path, scratch: Path, office: Path) -> None:
    (feed := scratch / "feed").mkdir()
    truth = []
    for time in pd.date_range(START, START + (DAYS + 1) * DAY, freq="h"):
        rows = hour_of(data, time)
        truth.append(rows := rows[rows.lat.between(*OFFICE[:2]) & rows.lon.between(*OFFICE[2:])])
        broken = (rows.station == BROKEN) & ((time - START) // DAY == BROKEN_DAY)
        rows.assign(temp_f=rows.temp_f + 30 * broken).to_csv(feed / f"{time:%d%H}.csv", index=False)
    made = []
    for cycle in pd.date_range(START, START + DAYS * DAY, freq="6h", inclusive="left"):
        write_model(data, cycle, 24, OFFICE, model := feed / f"model-{cycle:%d%H}.nc")
        how = {"grid": office, "out": scratch / "out", "run": {"report": False}}
        forecast(cycle, input=feed, elements="temp", **how)
        model.unlink()
        (file,) = scratch.glob(f"out/runs/forecast/*/{cycle:%Y%m%d%H}/stations.csv")
        rows = pd.read_csv(file, parse_dates=["time"]).query("element == 'temp'")
        made.append(
            rows.assign(day=(cycle - START) // DAY + 1, bias=bias(cycle, rows.time.dt.hour))
        )
    rows = (
        pd.concat(made)
        .merge(pd.concat(truth)[["station", "time", "temp_f"]])
        .dropna(subset=["temp_f", "analysis"])
    )
    rows = rows.assign(own=rows.value - rows.temp_f, grid=rows.analysis - rows.temp_f)
    table = [
        [day]
        + [f"{(of[where] @ of.bias) / (of.bias @ of.bias):.0%}" for where in ("own", "grid")]
        + [f"{each.own.abs().mean():.1f}" for each in (of, of[of.station == BROKEN])]
        for day, of in rows.groupby("day")
    ]
    print_table(["Day", "Bias left at stations", "on the grid", "Error, °F", f"at {BROKEN}"], table)


def cost(data: Path, scratch: Path, office: Path) -> None:
    cycle, table = pd.Timestamp("2017-01-11T18:00Z"), []
    stand_in = data / "data/standin-lamp-2017011118.txt.gz"
    hours = f"--input={data}/data/hourly-2017"
    for grid, box in (office, OFFICE), ("conus", CONUS):
        how = [hours, f"--grid={grid}", ELEMENTS, f"--out={scratch}/{Path(grid).stem}-out"]
        env, model = {"BCDG_RUN__REPORT": "false"}, f"--input={scratch}/model.nc"
        for earlier in pd.date_range(cycle - DAY, cycle, freq="12h"):  # so that it has a memory
            write_model(data, earlier, 48, box, scratch / "model.nc")
            own = run_command([*BCDG, "forecast", f"--cycle={iso(earlier)}", model, *how], env)
        lamp = run_command(
            [*BCDG, "lamp", f"--cycle={iso(cycle)}", f"--input={stand_in}", *how], env
        )
        ratio = (own.cpu_seconds / 48) / (lamp.cpu_seconds / 25)
        seconds = (f"{each.cpu_seconds:.1f}" for each in (own, lamp))
        table.append([Path(grid).stem, *seconds, f"{ratio:.2f}", f"{own.peak_mib:,.0f}"])
    print_table(["Grid", "48 hours, CPU s", "LAMP's 25", "For each field", "Peak, MiB"], table)
    print(machine())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", default=["learning", "cost"])
    options = parser.parse_args()
    logging.disable(logging.INFO)
    with tempfile.TemporaryDirectory() as folder:
        office = Path(folder, "office.nc")
        cut = ["--from=conus", "--centre=39.7,-105", "--size-km=500,400"]
        run_command([*BCDG, "grid", "build", *cut, "-o", office])
        for part in learning, cost:
            if part.__name__ in options.only:
                part(options.data.resolve(), Path(folder), office)


if __name__ == "__main__":
    main()
