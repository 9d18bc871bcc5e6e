"""The reports table: one row for each station and time, one column for each element.

Always there:

- `station`, `network`: text. `time`: UTC, and the valid time of a forecast or the end of a period.
- `lat`, `lon` (-180 to 180), `elevation_m` (may be missing).

There where the input has them:

- `cycle`: a forecast's cycle time. Observations have none.
- `surface`: a `Surface` value, where the source knows it. Otherwise the grid's mask decides.
- `provider`: who runs the station, within its network. Empty if that is not known.
- `wind_height_m`: the height for which the wind stands. Readers bring marine winds to 10 m.
- `doubted`: the names of the elements that another centre questions, with spaces between them.
- `model_elevation_m`: the ground of a forecast's model at the station.
- `<element>_ends_h`: for a day's value, whose `time` is its date, the hour of the station's clock
  at which it was read, counted from the start of that date.
- one column of floats for each element (`Element.column`), with NaN for missing.
- `sky_cover`: the METAR code from which `sky_cover_pct` came. A missing ceiling beside a sky cover
  of at most 50% is unlimited, and so is `UNLIMITED_CEILING_FT`.

Added by `prepare` for the analysis:

- `origin`: an `Origin` value. `weight`: above 0, where 1 is a METAR's.
- `trusted`: quality control never rejects the row.
"""

from enum import StrEnum
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

PLACE_COLUMNS = ("station", "time", "lat", "lon", "elevation_m", "network")
ELEVATIONS_M = (-450.0, 8900.0)  # from the Dead Sea to Everest
EARLIER_HOURS = (1, 2, 3)  # quality control looks at a station's own values of these hours before


class Network(StrEnum):
    """The networks that bcdg's own readers name. A user's table may name any other."""

    METAR = "metar"
    MESONET = "mesonet"
    MARINE = "marine"
    TABLE = "table"
    MAV = "mav"
    MEX = "mex"
    MET = "met"
    ECS = "ecs"
    MARINE_MOS = "mmg"
    LAMP = "lamp"
    BLEND_SHORT = "nbs"
    BLEND_EXTENDED = "nbe"


MARINE_NETWORKS = (Network.MARINE, Network.MARINE_MOS)


class Surface(StrEnum):
    """What a station stands on."""

    LAND = "land"
    WATER = "water"  # a buoy, ship or platform: the mask tells ocean from inland water
    SHORE = "shore"  # serves the land and the water beside it


class Origin(StrEnum):
    """How a row came to be among the points of an analysis."""

    REPORTED = "reported"  # observed or forecast for this very time
    CARRIED = "carried"  # last hour's observation, moved by its neighbours' change
    OBSERVATION = "observation"  # an observation moved to a forecast's valid time
    MOS = "mos"  # a MOS forecast that fills a gap
    RECORD = "record"  # the forecasts around a station, plus its usual departure from them
    BOGUS = "bogus"  # made from other stations; verifies nothing


def is_reported(points: "pd.DataFrame") -> "pd.Series | bool":
    """Whether each point is a real report for its time, and so can judge an analysis."""
    return points["origin"] == Origin.REPORTED if "origin" in points else True
