from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bcdg_core.analysis.consistency import make_consistent, needs
from bcdg_core.analysis.finishing import finish
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.grids import Geometry, Grid
from bcdg_core.io.grib.writing import quantize
from tests.stations import after, joined, rows

NAN = np.nan
# One row, at about 120, 105, 90 and 75 degrees west: eight to five hours behind UTC.
ZONES = Geometry("mercator", 0.0, -100.0, 0.0, -119.9, 1, 4, 15 * 111_198.0)


def finished(name, hours, fields, geometry=ZONES, terrain=(0, 0, 0, 0)):
    """`fields` has the raw analyses by (element, hours after noon UTC)."""
    arrays = {(n, after(h)): np.array(v, np.float32, ndmin=2) for (n, h), v in fields.items()}
    for array in arrays.values():
        array.flags.writeable = False
    everywhere = np.ones(next(iter(arrays.values())).shape, bool)
    grid = Grid("row", "row", geometry, np.array([terrain], np.float32), None, everywhere)
    return finish(ELEMENTS[name], after(hours), grid, lambda *key: arrays.get(key))


def assert_grid(result, expected, atol=0.1):
    np.testing.assert_allclose(result.values[0], expected, atol=atol)


def test_the_dew_point_is_lowered_and_missing_points_stay_as_they_are():
    result = finished(
        "dewpoint", 0, {("temp", 0): [40, 40, NAN, 40], ("dewpoint", 0): [45, 30, 50, NAN]}
    )
    assert_grid(result, [40, 30, 50, NAN])
    assert result.counts == {"within_limits": 0, "dewpoint_at_most_temp": 1}


def test_an_absent_element_skips_its_rule_and_what_is_derived_from_it():
    fields = {("dewpoint", 0): [45] * 4}
    assert_grid(finished("dewpoint", 0, fields), 45)
    assert finished("relative_humidity", 0, fields) is None
    assert finished("temp", 0, fields) is None


@pytest.mark.parametrize(
    ("utc_hour", "daytime"),  # from the Pacific zone to the Eastern
    [
        (9, "...."),
        (12, "...E"),
        (13, "..CE"),
        (24, "PMCE"),
        (26, "PM.."),
        (27, "P..."),
        (28, "...."),
    ],
)
def test_a_maximum_covers_7_to_19_local_standard_time(utc_hour, daytime):
    fields = {("max_temp", 12): [50] * 4, ("temp", utc_hour - 12): [60] * 4}
    assert_grid(finished("max_temp", 12, fields), [50 if zone == "." else 60 for zone in daytime])


@pytest.mark.parametrize(
    ("utc_hour", "night"), [(-1, "...."), (0, "...E"), (3, "PMCE"), (15, "PM.."), (17, "....")]
)
def test_a_minimum_covers_19_to_8_local_standard_time(utc_hour, night):
    fields = {("min_temp", 0): [30] * 4, ("temp", utc_hour - 12): [20] * 4}
    assert_grid(finished("min_temp", 0, fields), [30 if zone == "." else 20 for zone in night])


def test_guams_day_is_found_from_its_longitude():
    guam = replace(ZONES, central_lon=145.0, first_lon=145.0, columns=1)
    fields = {("max_temp", 12): [85], ("temp", 6): [99], ("temp", 18): [88]}  # 04 and 16 local
    assert_grid(finished("max_temp", 12, fields, guam), 88)


def test_a_12_hour_probability_lies_between_the_larger_and_the_sum_of_its_halves():
    fields = {
        ("pop06", 6): [30, 30, 30, NAN],
        ("pop06", 12): [20, 20, 20, 20],
        ("pop12", 12): [10, 40, 120, 90],
    }
    result = finished("pop12", 12, fields)
    assert_grid(result, [30, 40, 50, 90])
    assert result.counts == {"within_limits": 1, "pop12_fits_halves": 2}


def test_a_12_hour_amount_is_the_sum_of_its_halves_and_dry_stays_dry():
    fields = {
        ("qpf06", 6): [0, 0.1, 0.1, NAN],
        ("qpf06", 12): [0, 0.2, 0, 0.4],
        ("qpf12", 12): [0.2] * 4,
    }
    result = finished("qpf12", 12, fields)
    assert_grid(result, [0, 0.3, 0.1, 0.4], atol=0.001)
    assert result.values[0, 0] == 0


def test_thunder_defers_to_halves_that_have_themselves_been_mended():
    fields = {("thunder03", 12): [40] * 4, ("thunder06", 12): [5] * 4, ("thunder12", 12): [9] * 4}
    assert_grid(finished("thunder12", 12, fields), 40)


def test_snow_and_freezing_share_100_percent():
    fields = {("prob_snow", 0): [90, 50, 0, 100], ("prob_freezing", 0): [30, 30, 100, 0]}
    assert_grid(finished("prob_snow", 0, fields), [70, 50, 0, 100])


def test_a_ceiling_has_more_than_half_of_the_sky_and_all_of_it_in_cloud():
    fields = {("sky_cover", 0): [20, 20, 20, NAN], ("ceiling", 0): [900, 0, 45_000, 900]}
    assert_grid(finished("sky_cover", 0, fields), [55, 100, 20, NAN])


def test_in_cloud_one_sees_half_a_mile_at_most():
    fields = {("visibility", 0): [10, 10, 0.25, NAN], ("ceiling", 0): [0, 100, 0, 0]}
    assert_grid(finished("visibility", 0, fields), [0.5, 10, 0.25, NAN], atol=0.001)


def test_surface_pressure_is_sea_level_pressure_less_a_possible_column_of_air():
    # 1,500 m of air at 330 K leave 0.8562 of the pressure.
    fields = {("sea_level_pressure", 0): [1000] * 4, ("surface_pressure", 0): [998, 1003, 835, 870]}
    result = finished("surface_pressure", 0, fields, terrain=(0, 0, 1500, 1500))
    assert_grid(result, [1000, 1000, 835, 856.2])


def test_in_a_frost_what_is_not_freezing_is_snow():
    fields = {
        ("prob_snow", 0): [5] * 4,
        ("prob_freezing", 0): [0, 40, 0, 0],
        ("temp", 0): [26, 26, 31, 40],
    }
    assert_grid(finished("prob_snow", 0, fields), [100, 60, 50, 5], atol=1)


def day_of(**elements):
    """The same values every three hours up to 24, and amounts at the end of each period."""
    steps = {"qpf06": 6, "qpf12": 12}
    return {
        (name, hours): values
        for name, values in elements.items()
        for hours in range(steps.get(name, 3), 25, steps.get(name, 3))
    }


@pytest.mark.parametrize(("amount", "inches"), [("qpf06", 0.25), ("qpf12", 0.5)])
def test_snow_agrees_with_the_amount_and_the_temperature(amount, inches):
    # An inch of water: on a cold summit, on a warm plain, none at all, and with believable snow.
    water = {amount: [inches, inches, 0, inches]}
    fields = day_of(temp=[26, 45, 26, 26], snow24=[0, 3, 3, 14], **water)
    assert_grid(finished("snow24", 24, fields), [12.7, 0, 0, 14])


def test_the_colder_it_is_the_deeper_the_snow_of_an_inch_of_water():
    fields = day_of(temp=[-5, 10, 19, 28], snow24=[0] * 4, qpf06=[0.25] * 4)
    assert_grid(finished("snow24", 24, fields | day_of(prob_snow=[100] * 4)), [18, 18, 15, 12])


def test_a_stations_snow_without_an_amount_gets_its_water_when_it_is_likeliest():
    times = [after(hours) for hours in (6, 12, 18, 24, 30)]
    table = pd.DataFrame({"station": "A", "lon": -73.0, "time": times, "qpf06_in": 0.0})
    table = table.assign(pop06_pct=[0.0, 59, 29, 0, 90], snow24_in=[NAN, NAN, NAN, 1.3, NAN])
    amounts = make_consistent(table)[0]["qpf06_in"]
    np.testing.assert_allclose(amounts, [0, 0.08, 0.02, 0, 0], atol=0.001)


def test_a_chance_is_even_or_better_just_where_the_grid_is_below_its_limit():
    fields = {("prob_ceiling_1000", 0): [30, 80, 80, 30], ("ceiling", 0): [900, 900, 1000, 1000]}
    assert_grid(finished("prob_ceiling_1000", 0, fields), [50, 80, 49, 30])


def test_six_hours_chance_lies_between_the_largest_and_the_sum_of_its_hours():
    fields = {("pop01", hours): [5, 5, 5, 5 * hours] for hours in range(1, 7)}
    assert_grid(finished("pop06", 6, fields | {("pop06", 6): [2, 20, 50, 9]}), [5, 20, 30, 30])


def test_freezing_rain_makes_no_snow():
    types = {"prob_snow": [0] * 4, "prob_freezing": [100, 100, 50, 0]}
    fields = day_of(temp=[26] * 4, qpf06=[0.25] * 4, snow24=[0, 3, 0, 0], **types)
    assert_grid(finished("snow24", 24, fields), [0, 0, 6.3, 12.7])


def test_snow_is_not_cut_where_part_of_the_days_amount_is_unknown():
    fields = day_of(temp=[26] * 4, snow24=[3] * 4) | {("qpf06", 24): [0, 0.1, 0.5, NAN]}
    assert_grid(finished("snow24", 24, fields), [3, 3, 6.3, 3])


def test_direction_is_where_the_wind_comes_from_with_0_for_calm_and_360_for_north():
    fields = {
        ("wind_u", 0): [0, 10, -5, 0.5],
        ("wind_v", 0): [-10, 0, 5, 0],
        ("wind_speed", 0): [10, 10, 7, 0.5],
    }
    assert_grid(finished("wind_dir", 0, fields), [360, 270, 135, 0])
    assert_grid(finished("wind_speed", 0, fields), [10, 10, 7, 0])


def test_relative_humidity_follows_the_tables_of_vapour_pressure():
    # Saturation over water: 2.865 hPa at -10 C, 6.112 at 0, 12.28 at 10, 23.39 at 20, 42.47 at 30
    fields = {("temp", 0): [68, 86, 32, 50], ("dewpoint", 0): [50, 32, 14, 60]}
    expected = 100 * np.array([12.28 / 23.39, 6.112 / 42.47, 2.865 / 6.112, 1])
    assert_grid(finished("relative_humidity", 0, fields), expected, atol=0.6)


def test_the_rules_hold_for_the_values_that_are_packed():
    random = np.random.default_rng(0)
    names = ("pop06", "pop12", "qpf06", "qpf12", "wind_speed", "wind_gust")
    fields = {(name, hours): random.uniform(-1, 9, 2000) for name in names for hours in (6, 12)}

    def packed(name, hours=12):
        values = finished(name, hours, fields).values
        np.testing.assert_array_equal(values, quantize(values, ELEMENTS[name]))
        return np.rint(values.astype(float) * 2540) if name.startswith("qpf") else values

    assert (packed("pop12") <= packed("pop06", 6) + packed("pop06")).all()
    assert (packed("pop12") >= np.maximum(packed("pop06", 6), packed("pop06"))).all()
    assert (packed("qpf12") == packed("qpf06", 6) + packed("qpf06")).all()
    assert (packed("wind_gust") >= packed("wind_speed")).all()
    assert packed("wind_speed").min() == 0


def test_an_element_needs_those_that_it_defers_to():
    assert needs("temp") == ("temp",)
    assert needs("relative_humidity") == ("temp", "dewpoint")
    assert needs("thunder12") == ("thunder03", "thunder06", "thunder12")
    assert needs("wind_dir") == ("wind_u", "wind_v", "wind_speed")


def test_stations_obey_the_same_rules_each_in_its_own_time_zone():
    points = joined(
        rows("A B", 0, temp_f=55, wind_speed_kt=12, wind_gust_kt=[10, 20]),
        rows("A B", 6, pop06_pct=[30, 0]),
        rows("A B", 12, max_temp_f=50, pop06_pct=[20, 5], pop12_pct=[25, 10]),
    ).assign(lon=[-75.0, -120.0] * 3)
    mended, counts = make_consistent(points)
    assert list(mended["wind_gust_kt"][:2]) == [12, 20]
    assert list(mended["max_temp_f"][4:]) == [55, 50]
    assert list(mended["pop12_pct"][4:]) == [30, 5]
    assert counts == {
        "within_limits": 0,
        "max_temp_at_least_temp": 1,
        "gust_at_least_speed": 1,
        "pop12_fits_halves": 2,
    }
    assert list(points["pop12_pct"][4:]) == [25, 10]
