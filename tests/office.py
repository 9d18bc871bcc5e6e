"""A forecast office in miniature: a tiny grid, made-up input, and flows that need no server."""

from datetime import timedelta

import eccodes
import numpy as np
import pandas as pd

from bcdg_core.base.settings import Settings
from bcdg_core.base.times import utc
from bcdg_core.grids.catalog import save_grid
from bcdg_core.products import PRODUCTS
from bcdg_core.runs import layout
from bcdg_core.runs.operations import RunIndex
from flows.hourly import hourly
from flows.lamp import lamp
from flows.mos import mos
from tasks.orchestration import unrecorded
from tests.grids import make_grid, reports_at

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
NOON = utc("2024-01-15T12:00Z")


class Office:
    """Its grid is flat, so a value that all stations share is the value of every gridpoint."""

    def __init__(self, folder):
        self.root = folder
        self.input, self.out, self.grid_file = folder / "in", folder / "out", folder / "plain.nc"
        self.input.mkdir(parents=True, exist_ok=True)
        self.grid = make_grid(shape=(24, 30), spacing_m=10_000.0)
        if not self.grid_file.exists():
            save_grid(self.grid, self.grid_file)
        places = np.random.default_rng(1).uniform((0, 0), (29, 23), (40, 2))
        self.stations = reports_at(self.grid, *places.T).drop(columns="network")

    def observe(self, time=NOON, **values):
        table = self.stations.assign(time=time, **values)
        table.to_csv(self.input / f"observed-{time:%Y%m%d%H}.csv", index=False)

    def observe_hours(self, *times):
        """A file for each time, with a temperature that differs by hour and by station."""
        for time in times:
            self.observe(time, temp_f=40 + time.hour + np.sin(self.stations["lon"] * 5).round(1))
        return self

    def forecast(self, cycle=NOON, hours=(24, 48, 96), network="table", **values):
        tables = [
            self.stations.assign(time=cycle + hour * HOUR, cycle=cycle, network=network, **values)
            for hour in hours
        ]
        pd.concat(tables).to_csv(self.input / f"{network}-{cycle:%Y%m%d%H}.csv", index=False)

    def options(self, **changes):
        own = {"grid": self.grid_file, "input": self.input, "out": self.out}
        return own | {"run": {"report": False}} | changes

    def variables(self):
        """Settings for temperature alone, for a flow that loads its own."""
        return {
            "BCDG_GRID": str(self.grid_file),
            "BCDG_INPUT": str(self.input),
            "BCDG_OUT": str(self.out),
            "BCDG_ELEMENTS": "temp",
            "BCDG_RUN__REPORT": "false",
            "BCDG_BACKFILL__NICE": "0",
        }

    def settings(self, **changes):
        """The same as `variables`."""
        return Settings(**self.options(elements="temp", backfill={"nice": 0}) | changes)

    def hourly(self, time=NOON, **changes):
        return self.run(hourly, time, **changes)

    def mos(self, cycle=NOON, **changes):
        return self.run(mos, cycle, **changes)

    def lamp(self, cycle=NOON, **changes):
        return self.run(lamp, cycle, **changes)

    def run(self, flow, time, overwrite=False, **changes):
        with unrecorded():
            return flow(time, Settings(**self.options(**changes)), overwrite=overwrite)

    def folder(self, product="hourly", time=NOON):
        return layout.run_dir(self.out, product, "plain", time)

    def published(self, time, product="hourly"):
        """The run's record, if it has published something."""
        return RunIndex(self.out, PRODUCTS[product], "plain").published(time)

    def grib(self, time):
        return (self.folder(time=time) / "ds.temp.bin").read_bytes()

    def newest(self, folder):
        """A folder under DC.ndgd, such as RT.12 or VP.001-003 of MOS."""
        kind = "GT.gobs" if folder.startswith("RT") else "GT.mosgfs"
        return self.out / "DC.ndgd" / kind / "AR.plain" / folder

    def station_rows(self, product="hourly", time=NOON):
        return pd.read_csv(self.folder(product, time) / "stations.csv")

    def tree(self):
        """The content of every file of the output, but for the lock, by its relative path."""
        files = (path for path in self.out.rglob("*") if path.is_file())
        return {
            str(path.relative_to(self.out)): path.read_bytes()
            for path in files
            if path.name != "publish.lock"
        }


def read_grib(path):
    """Each message's values in GRIB2's units, by (reference time, hours until it is valid)."""
    fields = {}
    with path.open("rb") as file:
        while handle := eccodes.codes_grib_new_from_file(file):
            date, time, hours = (
                eccodes.codes_get_long(handle, key) for key in ("dataDate", "dataTime", "endStep")
            )
            fields[utc(f"{date}T{time:04}"), hours] = eccodes.codes_get_values(handle)
            eccodes.codes_release(handle)
    return fields


def fahrenheit(path):
    """Each message's mean temperature in whole degrees, keyed as by `read_grib`."""
    return {key: round(values.mean() * 1.8 - 459.67) for key, values in read_grib(path).items()}


def names_in(folder):
    return sorted(path.name for path in folder.glob("*"))
