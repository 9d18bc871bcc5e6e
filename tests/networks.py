"""A made-up country of 600 by 500 km with known weather, its airports, and other networks."""

import numpy as np
import pandas as pd

from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.settings import Settings
from bcdg_core.chain import Chain
from bcdg_core.quality.history import History
from tests.grids import NOON, make_grid, reports_at

HOUR = pd.Timedelta(hours=1)
PLAIN = make_grid(shape=(50, 60), spacing_m=10_000.0)


def network(count, prefix, *, within=((0, 0), (59, 49)), grid=PLAIN, **labels):
    """Stations strewn over the grid, or over a box of (column, row) corners."""
    places = np.random.default_rng([count, *prefix.encode()]).uniform(*within, (count, 2))
    names = [f"{prefix}{number:04d}" for number in range(count)]
    return reports_at(grid, *places.T).assign(station=names, **{"network": "mesonet"} | labels)


AIRPORTS = network(80, "A", network="metar")


def temperature(stations, age=0):
    """The truth, so many hours before noon UTC: colder to the north, and warmest at 21 UTC."""
    return 50 - 1.5 * (stations["lat"] - 41) + 9 * np.cos((age + 9) * np.pi / 12)


def wind(stations, age=0):
    return 12 + 0.5 * (stations["lon"] + 98) + 3 * np.sin(age / 3)


def observed(stations, age=0, noise=0.4):
    """What sound instruments report."""
    errors = np.random.default_rng([age, len(stations)]).normal(0, noise, (2, len(stations)))
    return stations.assign(
        time=NOON - age * HOUR,
        temp_f=(temperature(stations, age) + errors[0]).round(1),
        wind_speed_kt=(wind(stations, age) + errors[1]).round(1),
    )


def together(*tables):
    return pd.concat(tables, ignore_index=True)


def checked(reports, name="temp", grid=PLAIN, history=None, **prepare):
    """What becomes of the reports, by station, and the providers' records."""
    chain = Chain.of(ELEMENTS[name], grid, Settings(prepare=prepare), history=history)
    stations, networks = chain.verdicts(reports)
    return stations.set_index("station"), networks


def history_of(folder, reports_of, ages):
    """The history at noon, made from `reports_of(age)`."""
    history = History(folder, NOON)
    for age in ages:
        history.make(age, reports_of(age), PLAIN, Settings().prepare)
        history.save(age, history.path(age))
    return History(folder, NOON)
