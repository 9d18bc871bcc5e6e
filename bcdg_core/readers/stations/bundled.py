"""The stations that bcdg knows without being told."""

from functools import cache
from importlib.resources import files

import pandas as pd

from bcdg_core.readers.tidy import tidy_positions
from bcdg_core.units import convert


@cache
def bundled_stations() -> pd.DataFrame:
    """The world's airports, then the other stations of MDL's hourly archive, indexed by id."""
    import airportsdata

    airports = pd.DataFrame(
        [
            (id_, row["lat"], row["lon"], row["elevation"])
            for id_, row in airportsdata.load().items()
        ],
        columns=["station", "lat", "lon", "elevation_m"],
    )
    airports["elevation_m"] = convert(airports["elevation_m"], "ft", "m").round(1)
    with files("bcdg_core").joinpath("data/stations.csv.gz").open("rb") as file:
        others = pd.read_csv(file, compression="gzip", dtype={"station": str})
    stations = tidy_positions(pd.concat([airports, others])).dropna(subset="lat")
    return stations.drop_duplicates("station").set_index("station")
