"""Small archives whose fields are known formulas, and the commands that read them."""

import contextlib
import io
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import rasterio

from bcdg_cli.app import app
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.settings.running import OutputSettings
from bcdg_core.grids import LAND, OCEAN
from bcdg_core.grids.catalog import save_grid
from bcdg_core.io.grib.writing import encode
from bcdg_core.runs import layout
from bcdg_core.runs.record import ElementRecord, RunRecord
from tests.grids import make_grid

HOUR = timedelta(hours=1)
START = datetime(2024, 3, 9, 7, tzinfo=UTC)  # midnight in Denver, a day before the clocks change

# Larger than a tile of a store. The sea lies east of column 35.
ROWS, COLUMNS = np.indices((36, 40))
GRID = make_grid(
    terrain=np.where(COLUMNS > 35, 0, 1000 + 300 * np.sin(ROWS / 1.3) * np.cos(COLUMNS / 1.7)),
    surface=np.where(COLUMNS > 35, OCEAN, LAND),
)


def temperature(hour):
    """An inversion of 10 °F a kilometre over the land, a daily cycle, and a sea at 46 °F."""
    land = 50 + GRID.terrain / 100 + 12 * np.sin(hour * np.pi / 12)
    return np.where(COLUMNS > 35, 46, land)


def place(column, row):
    return [round(float(angle), 6) for angle in GRID.geometry.place(column, row)]


def publish(out, product, time, fields):
    """Write one run from `fields[element][lead]`, and give its archive."""
    folder, grid_file = layout.run_dir(out, product, "hills", time), out / "hills.nc"
    folder.mkdir(parents=True, exist_ok=True)
    if not grid_file.exists():
        save_grid(GRID, grid_file)
    kind, elements = "analysis" if product == "hourly" else "forecast", {}
    for name, by_lead in fields.items():
        file, valid_times = layout.grib_name(ELEMENTS[name]), [time + n * HOUR for n in by_lead]
        elements[name] = ElementRecord(status="published", files=[file], valid_times=valid_times)
        labels = {"reference": time, "kind": kind, "settings": OutputSettings()}
        messages = [
            encode(values + 0.0 * ROWS, ELEMENTS[name], GRID.geometry, valid=valid, **labels)
            for valid, values in zip(valid_times, by_lead.values(), strict=True)
        ]
        (folder / file).write_bytes(b"".join(messages))
    usual = {"version": "1", "grid": "hills", "area": "hills", "status": "ok", "complete": True}
    times = dict.fromkeys(("time", "started", "finished"), time)
    settings = {"grid": str(grid_file)}
    RunRecord(product=product, elements=elements, settings=settings, **usual, **times).write(folder)
    return folder.parent


def publish_hours(out, hours, **others):
    """Temperature at these hours after START, and other elements that stay the same."""
    for hour in hours:
        fields = {
            name: {0: values} for name, values in ({"temp": temperature(hour)} | others).items()
        }
        archive = publish(out, "hourly", START + hour * HOUR, fields)
    return archive


def by_gdal(archive, hour):
    """That hour's temperature in °F as GDAL reads it, south row first."""
    with rasterio.open(archive / f"{START + hour * HOUR:%Y%m%d%H}" / "ds.temp.bin") as source:
        return source.read(1, masked=True).filled(np.nan)[::-1] * 1.8 + 32


def bcdg(*words):
    app([str(word) for word in words], result_action="return_value", exit_on_error=False)


def printed(*words):
    """The CSV that a command prints."""
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), write_through=True)) as output:
        bcdg(*words)
    return pd.read_csv(io.BytesIO(output.buffer.getvalue()))
