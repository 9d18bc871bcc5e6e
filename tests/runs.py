"""Small made-up runs, and how GDAL places a file."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pyproj
import rasterio

from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.settings.running import OutputSettings
from bcdg_core.grids import Geometry
from bcdg_core.io.csv_output import write_csv
from bcdg_core.io.grib.writing import encode
from bcdg_core.runs import layout
from bcdg_core.runs.record import ElementRecord, RunRecord

CYCLE = datetime(2024, 1, 15, 12, tzinfo=UTC)
HOSTILE = '=1+1</script><img src=x onerror="window.ran=1">|[a](http://b.test)'

GEOMETRIES = {
    "lambert": Geometry("lambert", 25.0, -95.0, 39.0, -106.0, 20, 30, 25_000.0),
    "secant-south": Geometry("lambert", -30.0, 147.0, -39.0, 143.0, 20, 30, 25_000.0, -40.0),
    "across-greenwich": Geometry("lambert", 50.0, 0.0, 48.0, -4.0, 20, 30, 25_000.0),
    "polar-date-line": Geometry("polar", 60.0, -150.0, 48.0, 175.0, 20, 30, 50_000.0),
    "polar-south": Geometry("polar", -60.0, 166.0, -79.0, 150.0, 20, 30, 25_000.0),
    "mercator": Geometry("mercator", 20.0, 0.0, 18.0, -161.0, 20, 30, 25_000.0),
    "mercator-date-line": Geometry("mercator", -17.0, 180.0, -20.0, 176.0, 20, 30, 25_000.0),
}


def gdal_places(path):
    """The first band with its latitudes and longitudes, all south row first."""
    with rasterio.open(path) as source:
        rows, columns = np.indices(source.shape)
        x, y = np.reshape(source.xy(rows.ravel(), columns.ravel()), (2, *source.shape))
        lon, lat = pyproj.Proj(source.crs.to_wkt())(x, y, inverse=True)
        return source.read(1, masked=True).filled(np.nan)[::-1], lat[::-1], lon[::-1]


def write_record(out, time=CYCLE, **fields):
    folder = layout.run_dir(out, "mos", "test", time)
    usual = {"version": "1", "product": "mos", "grid": "test", "area": "test", "time": time}
    usual |= {"status": "ok", "complete": True, "started": time}
    RunRecord(**usual | fields, finished=time + timedelta(seconds=42)).write(folder)
    return folder


def write_run(out, hours=(6, 9, 12)):
    """Temperature is the projection plus the column plus twice the row, with a missing corner.

    The maximum is 90 at the last projection only, and the wind is from the west.
    """
    geometry = GEOMETRIES["lambert"]
    rows, columns = np.indices(geometry.shape)
    slope = np.where((rows < 2) & (columns < 2), np.nan, columns + 2.0 * rows)
    fields = {
        "temp": {hour: slope + hour for hour in hours},
        "max_temp": {hours[-1]: slope * 0 + 90},
        "wind_dir": {hours[0]: slope * 0 + 270},
    }
    elements = {name: _element_record(name, series) for name, series in fields.items()}
    folder = write_record(
        out,
        status="degraded",
        problems=["no previous cycle"],
        warnings=[f"{HOSTILE}\n# is not in the station table"],
        elements=elements | {"snow24": ElementRecord(status="absent", reason=HOSTILE)},
        sources={"mav": 1234, HOSTILE: 1},
        seconds={"read": 1.5, "analyse": 3.25},
    )
    for name, series in fields.items():
        messages = [forecast_message(name, values, hour) for hour, values in series.items()]
        (folder / elements[name].files[0]).write_bytes(b"".join(messages))
    write_csv(_stations(geometry, hours), folder / layout.STATIONS)
    return folder


def forecast_message(name, values, hour, geometry=GEOMETRIES["lambert"], kind="forecast"):
    times = {"reference": CYCLE, "valid": CYCLE + timedelta(hours=hour)}
    return encode(values, ELEMENTS[name], geometry, kind=kind, settings=OutputSettings(), **times)


def _element_record(name, series):
    return ElementRecord(
        status="published",
        files=[layout.grib_name(ELEMENTS[name])],
        valid_times=[CYCLE + timedelta(hours=hour) for hour in series],
        used=2,
        score={"mae": 2.25} if name == "temp" else {},
    )


def _stations(geometry, hours):
    spots = {"NA": (5, 5), "0042": (25, 4), HOSTILE: (20, 15)}
    rows = [("", hours[0], "0042", np.nan, "too far from the hour")]
    rows += [("wind_u", hours[0], "NA", 10.0, ""), ("wind_v", hours[0], "NA", 0.0, "")]
    for hour in hours:
        rows += [("temp", hour, "NA", 15.0 + hour, ""), ("temp", hour, "0042", 33.0 + hour, "")]
    rows += [("temp", hours[0], HOSTILE, 116.0, "60 above its neighbours <b>")]
    table = pd.DataFrame(rows, columns=["element", "hour", "station", "value", "reason"])
    lat, lon = geometry.place(*np.transpose([spots[name] for name in table["station"]]))
    return table.assign(
        time=CYCLE + pd.to_timedelta(table.pop("hour"), unit="h"),
        lat=lat,
        lon=lon,
        elevation_m=np.nan,
        network="mav",
        origin="reported",
        surface="land",
        analysis=table["value"].replace(116.0, 56.0),
        used=table["reason"] == "",
    )
