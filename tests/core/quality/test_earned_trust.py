"""Whatever is optional, however bad, leaves the error at withheld airports about as it was."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter, map_coordinates

import bcdg_core
from bcdg_core.base.elements import ELEMENTS
from tests.grids import NOON
from tests.networks import PLAIN, network, together

MOST_LOSS = 1.04
SEEDS = [0, 1, 2]
AIRPORTS = network(300, "A", network="metar")
USED, WITHHELD = AIRPORTS[:80], AIRPORTS[80:]
USUAL = {"temp": (50, 5), "wind_speed": (14, 3)}  # the mean, and the standard deviation
FLAWS = {
    "biased": lambda values, random: 1.1 * values - 9,
    "noisy": lambda values, random: values + random.normal(0, 5, len(values)),
    "each its own bias": lambda values, random: values + random.exponential(3, len(values)),
    "dead": lambda values, random: 0 * values + np.median(values),
    "half dead": lambda values, random: values * (random.random(len(values)) < 0.5),
}


def weather(name, seed):
    """A field with features of about 150 km."""
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=PLAIN.terrain.shape), 6)
    mean, deviation = USUAL[name]
    return mean + deviation * (noise - noise.mean()) / noise.std()


def readings(stations, name, seed):
    """The weather, and a site's own part."""
    column, row = np.rint(PLAIN.geometry.position(stations["lat"], stations["lon"])).astype(int)
    own = np.random.default_rng([seed, len(stations)]).normal(0, 1, len(stations))
    return weather(name, seed)[row, column] + own


def error_with(name, seed, *tables, **options):
    airports = USED.assign(**{ELEMENTS[name].column: readings(USED, name, seed)})
    analysis = bcdg_core.analyze(together(airports, *tables), name, grid=PLAIN, **options)
    return np.abs(analysis.at(WITHHELD[["lat", "lon"]]) - readings(WITHHELD, name, seed)).mean()


error_alone = cache(error_with)


def mesonet(name, seed, flaw, count):
    stations = network(count, f"M{seed}")
    values = flaw(readings(stations, name, seed), np.random.default_rng(seed)).clip(0)
    return stations.assign(**{ELEMENTS[name].column: values})


@pytest.mark.parametrize("count", [15, 100, 1000])
@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("name", USUAL)
def test_a_bad_network_does_no_harm(name, flaw, count):
    losses = [
        error_with(name, seed, mesonet(name, seed, FLAWS[flaw], count)) / error_alone(name, seed)
        for seed in SEEDS
    ]
    assert np.mean(losses) < MOST_LOSS


@pytest.mark.parametrize("name", USUAL)
def test_a_sound_network_helps(name):
    sound = mesonet(name, 0, lambda values, _: values, 1000)
    assert error_with(name, 0, sound) < 0.92 * error_alone(name, 0)


def model_of(name, values):
    lat, lon = np.arange(36, 46, 0.05), np.arange(-104, -92, 0.05)
    column, row = PLAIN.geometry.position(*np.meshgrid(lat, lon, indexing="ij"))
    field = map_coordinates(values, [row, column], order=1, mode="nearest")
    axes = {"lat": lat, "lon": lon, "time": NOON.tz_convert(None)}
    return xr.Dataset({name: (("lat", "lon"), field)}, axes)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", USUAL)
def test_a_model_of_other_weather_does_no_harm_and_a_true_one_helps(name, seed):
    useless, true = (model_of(name, weather(name, each) + 3) for each in (seed + 100, seed))
    assert error_with(name, seed, background=useless) < MOST_LOSS * error_alone(name, seed)
    assert error_with(name, seed, background=true) < 0.92 * error_alone(name, seed)
