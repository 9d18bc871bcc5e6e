import gzip

import numpy as np
import pandas as pd
import pytest

from bcdg_core.base.errors import InputError
from bcdg_core.io.model import ModelFiles, Sampler, Variable
from tests.model_files import GLOBE, LAMBERT, REGION, joined, message, upper_winds, write_model

CYCLE = pd.Timestamp("2024-01-15T12:00Z")
KNOTS = 3600 / 1852


def after(hours):
    return CYCLE + pd.Timedelta(hours=hours)


def only_fields(path):
    (fields,) = ModelFiles([path]).fields.values()
    return fields


def sampled(tmp_path, value, grid, lat, lon):
    path = write_model(tmp_path / "model", CYCLE, 6, {("temp", 850): value}, grid)
    return Sampler(lat, lon).values(only_fields(path)[Variable("temp", 850)])


@pytest.mark.parametrize("grid", [REGION, GLOBE, LAMBERT])
def test_a_plane_is_found_at_the_right_places(tmp_path, grid):
    lat, lon = np.array([35.0, 38.3, 44.9]), np.array([-106.0, -97.1, -100.26])

    values = sampled(tmp_path, lambda lat, lon: 3 * lat + lon, grid, lat, lon)

    np.testing.assert_allclose(values, 3 * lat + lon, atol=0.01)


def test_a_global_grid_closes_at_greenwich(tmp_path):
    values = sampled(tmp_path, lambda lat, lon: lon, GLOBE, [51.5] * 3, [-0.5, 0.0, 359.0])

    np.testing.assert_allclose(values, [-0.5, 0, -1], atol=1e-3)


def test_a_region_may_span_greenwich_and_ends_at_its_edges(tmp_path):
    grid = REGION | {"west": 354.0, "east": 6.0}

    values = sampled(tmp_path, lambda lat, lon: lon, grid, [40, 40, 40, 50], [-3.2, 6, 6.4, 0])

    np.testing.assert_allclose(values, [-3.2, 6, np.nan, np.nan], atol=1e-3)


def test_grid_relative_winds_in_one_message_come_out_earth_relative(tmp_path):
    path = tmp_path / "nam"
    parts = (message(CYCLE, 6, name, "10m", speed, LAMBERT) for name, speed in [("u", 0), ("v", 9)])
    path.write_bytes(joined(*parts))
    fields, lon = only_fields(path), np.array([-120.0, -95.0, -75.0])

    u, v = Sampler([40] * 3, lon).wind(fields["u", 10, "m"], fields["v", 10, "m"])

    # On a cone that touches at 25 N, meridians converge by sin(25) degrees a degree of longitude.
    turn = np.deg2rad(np.sin(np.deg2rad(25)) * (lon + 95))
    np.testing.assert_allclose([u, v], [9 * np.sin(turn), 9 * np.cos(turn)], atol=1e-4)


@pytest.fixture
def forecasts(tmp_path):
    winds = {
        (-6, 9): upper_winds(lambda height: 99),
        (0, 3): upper_winds(lambda height: height / 100, lambda height: 3),
        (0, 6): upper_winds(lambda height: height / 100, lambda height: 9),
    }
    return [
        write_model(tmp_path / f"f{hours}", after(start), hours, fields)
        for (start, hours), fields in winds.items()
    ]


@pytest.mark.parametrize(("hours", "northward"), [(1, 3), (3, 3), (4, 5), (6, 9), (9, 9)])
def test_profiles_come_from_the_newest_cycle_and_are_linear_in_time(forecasts, hours, northward):
    height, u, v = ModelFiles(forecasts).wind_profiles(after(hours), [40, 60], [-100, -100])

    np.testing.assert_allclose(height[0], [111, 762, 1457, 3012, 5574])
    np.testing.assert_allclose(u[0], height[0] / 100 * KNOTS, rtol=1e-6)
    np.testing.assert_allclose(v[0], northward * KNOTS)
    assert np.isnan(u[1]).all()


def test_profiles_follow_the_places_that_are_asked_for(forecasts):
    model = ModelFiles(forecasts)

    assert np.isnan(model.wind_profiles(after(4), [60], [-100])[1]).all()
    assert np.isfinite(model.wind_profiles(after(5), [40], [-100])[1]).all()


def test_cycles_after_the_latest_are_left_out(forecasts):
    model = ModelFiles(forecasts, latest_cycle=after(-1))

    np.testing.assert_allclose(model.wind_profiles(after(3), [40], [-100])[1], 99 * KNOTS)


def test_profiles_are_not_stretched_to_distant_times(forecasts):
    with pytest.raises(InputError, match="within 3 hours of 2024-01-15T22:00Z"):
        ModelFiles(forecasts).wind_profiles(after(10), [40], [-100])


def test_a_damaged_file_is_named_and_costs_only_what_is_damaged(tmp_path):
    cut = write_model(tmp_path / "cut", CYCLE, 3, {("u", 850): 1, ("v", 850): 2})
    cut.write_bytes(cut.read_bytes()[:-30])
    (tmp_path / "page").write_text("<html>data file is not present</html>")
    (tmp_path / "empty").touch()
    (tmp_path / "gz").write_bytes(gzip.compress(cut.read_bytes()))

    model = ModelFiles([tmp_path / name for name in ("cut", "page", "empty", "absent", "gz")])

    assert list(model.fields[CYCLE, after(3)]) == [Variable("u", 850)]
    causes = ["cut off", "no GRIB2 message", "is empty", "No such file", "cut off"]
    assert all(cause in problem for cause, problem in zip(causes, model.problems, strict=True))
