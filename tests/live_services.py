"""The loopback server as the real services on an ordinary day: each file appears at its delay.

Times are those of `bcdg_core.times.now()`, so a test that sets the clock moves the services too.
"""

import re
from datetime import timedelta

import pandas as pd

from bcdg_core.base.times import now, utc
from tests import service_files as made
from tests.model_files import GLOBE, message
from tests.service_files import HOUR

MINUTE = timedelta(minutes=1)
SHORT_RANGE, EXTENDED = (24, 48, 72), (24, 108, 192)
# By a word of its name: the header, the projections, the delay and the temperature
BULLETINS = {
    "gfsmav": ("GFS MOS", SHORT_RANGE, 255 * MINUTE, 50),
    "gfsmex": ("GFSX MOS", EXTENDED, 335 * MINUTE, 52),
    "nbstx": ("NBM V5.0 NBS", SHORT_RANGE, 60 * MINUTE, 60),
    "nbetx": ("NBM V5.0 NBE", EXTENDED, 60 * MINUTE, 62),
    "lavtxt.": ("GFS LAMP", (1,), 38 * MINUTE, 50),
    "lavtxt_ext": ("GFS LAMP", (38,), 39 * MINUTE, 50),
}


class LiveServices:
    """`late` maps a bulletin's word and cycle to a longer delay."""

    def __init__(self, services, places):
        self.places = places.assign(station=[f"MADE{n:02}" for n in range(len(places))], temp_c=10)
        self.late = {}
        made.serve_station_lists(services, self.places, self.places)
        services.files |= {
            made.LATEST_METARS: lambda _: made.metar_cache(now() - 7 * MINUTE, self.places[0::4]),
            made.LATEST_BUOYS: lambda _: made.buoy_table(now() - 7 * MINUTE, self.places[:3]),
            made.IEM: self.past_metars,
            "madis/LDAD/mesonet/netCDF/": self.mesonet,
            "madis/point/maritime/netcdf/": self.marine,
            "nomads/gfs_mos/prod/": self.bulletin,
            "nomads/lmp/prod/": self.bulletin,
            "blend/": self.bulletin,
            "hrrr/": self.model,
            "gfs/": self.model,
        }

    def past_metars(self, request):
        hour = pd.Timestamp(request.query["sts"][0]) + HOUR / 2
        return made.iem_table(hour, self.places[1::4] if now() >= hour else self.places[:0])

    def mesonet(self, request):
        """Half of the reports take until the next hour."""
        hour = _time_in(request)
        stations = self.places[2::2][: None if now() >= hour + HOUR else 10]
        return made.madis(hour, stations, "mesonet") if now() >= hour + 10 * MINUTE else None

    def marine(self, request):
        hour = _time_in(request)
        return made.madis(hour, self.places[3:6]) if now() >= hour + 10 * MINUTE else None

    def bulletin(self, request):
        cycle = _time_in(request)
        for word, (model, leads, delay, temp_f) in BULLETINS.items():
            if word in request.path and now() >= cycle + self.late.get((word, cycle), delay):
                return made.forecasts(cycle, model, self.places.station, leads, TMP=temp_f)
        return None

    def model(self, request):
        cycle, lead = _time_in(request), int(re.findall(r"f(\d+)", request.path)[-1])
        if now() < cycle + (53 if request.path.startswith("hrrr") else 216) * MINUTE:
            return None
        fields = {"HGT:surface": ("height", "surface", 0)}
        fields["TMP:2 m above ground"] = "temp", "2m", 283
        for level in (1000, 950, 900, 850):
            for label, name in {"HGT": "height", "UGRD": "u", "VGRD": "v"}.items():
                fields[f"{label}:{level} mb"] = name, level, 10
        messages = {label: message(cycle, lead, *field, GLOBE) for label, field in fields.items()}
        content, index = made.indexed(messages)
        return index if request.path.endswith(".idx") else content


def _time_in(request):
    day, hour = re.search(r"(\d{8})(?:_|.*\.t)(\d\d)", request.path).groups()
    return utc(f"{day}T{hour}")
