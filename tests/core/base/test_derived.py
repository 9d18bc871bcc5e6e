"""The elements that are derived on reading, against MetPy and the published tables."""

import metpy.calc
import numpy as np
import pytest
from metpy.units import units

from bcdg_core.base.derived import (
    FLIGHT_CATEGORIES,
    apparent_temperature,
    flight_category,
    standard_share,
    wet_bulb_temperature,
)
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.io.grib.writing import quantize


def weather(count):
    random = np.random.default_rng(1)
    temp = random.uniform(-40, 115, count)
    dewpoint = np.minimum(temp - random.exponential(20, count).clip(0, 80), 84)
    return temp, dewpoint, random.exponential(10, count), random.uniform(600, 1040, count)


def test_apparent_temperature_agrees_with_metpy():
    temp, dewpoint, speed, _ = weather(3000)
    humidity = metpy.calc.relative_humidity_from_dewpoint(temp * units.degF, dewpoint * units.degF)
    expected = metpy.calc.apparent_temperature(
        temp * units.degF, humidity, speed * units.knot, mask_undefined=False
    )
    # MetPy has another formula for vapour pressure, and the wind chill's metric coefficients.
    felt = apparent_temperature(temp, dewpoint, speed)
    np.testing.assert_allclose(felt, expected.m, atol=0.15, rtol=0.002)


def test_apparent_temperature_agrees_with_the_weather_services_charts():
    temp, dewpoint, mph = np.array([[0, -10, 15], [96, 82.3, 5], [65, 60, 30], [20, 10, 2.0]]).T
    felt = apparent_temperature(temp, dewpoint, mph / 1.15078)
    np.testing.assert_allclose(felt, [-19, 121, 65, 20], atol=0.5)


def test_apparent_temperature_is_missing_only_without_what_it_needs():
    nan = np.nan
    felt = apparent_temperature(*np.array([[20, 10, nan], [90, nan, 5], [65, nan, nan]]).T)
    np.testing.assert_array_equal(felt, [nan, nan, 65])


def test_wet_bulb_temperature_agrees_with_metpy():
    temp, dewpoint, _, pressure = weather(60)
    expected = metpy.calc.wet_bulb_temperature(
        pressure * units.hPa, temp * units.degF, dewpoint * units.degF
    )
    np.testing.assert_allclose(wet_bulb_temperature(temp, dewpoint, pressure), expected.m, atol=0.2)


def test_the_standard_atmosphere_is_icaos():
    pressures = 1013.25 * standard_share(np.array([0.0, 1000, 3000]))
    np.testing.assert_allclose(pressures, [1013.25, 898.75, 701.09], atol=0.02)


@pytest.mark.parametrize(
    ("ceiling", "visibility", "category"),
    [
        *[(400, 10, "LIFR"), (500, 10, "IFR"), (900, 10, "IFR"), (1000, 10, "MVFR")],
        *[(3000, 10, "MVFR"), (3100, 10, "VFR"), (45_000, 0.75, "LIFR"), (45_000, 1, "IFR")],
        *[(45_000, 3, "MVFR"), (45_000, 5, "MVFR"), (45_000, 6, "VFR"), (2000, 2, "IFR")],
    ],
)
def test_a_value_on_the_edge_keeps_its_flight_category_in_grib2(ceiling, visibility, category):
    reported = np.array([ceiling], float), np.array([visibility], float)
    packed = (
        quantize(reported[0], ELEMENTS["ceiling"]),
        quantize(reported[1], ELEMENTS["visibility"]),
    )
    assert (
        flight_category(*reported) == flight_category(*packed) == FLIGHT_CATEGORIES.index(category)
    )


def test_there_is_no_flight_category_without_a_visibility():
    assert np.isnan(flight_category(np.array([5000.0]), np.array([np.nan])))
