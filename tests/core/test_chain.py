"""The chain's short cuts give what whole analyses do."""

import numpy as np
import pytest

from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.settings import Settings
from bcdg_core.chain import Chain
from bcdg_core.grids import LAND, OCEAN
from tests.grids import make_grid, reports_at

COAST = make_grid(surface=np.where(np.indices((80, 100))[1] < 30, OCEAN, LAND))


@pytest.fixture
def points():
    """With a gross error ashore and one afloat, a missing value and a bogus point."""
    random = np.random.default_rng(3)
    x, y = random.uniform((0, 0), (99, 79), (150, 2)).T
    x[:2] = 60, 10
    values = random.normal(10, 1, 150)
    values[:3] = 95, 95, np.nan
    table = reports_at(COAST, x, y, temp_f=values, wind_speed_kt=values, ceiling_ft=100 * values)
    table = table.assign(wind_gust_kt=values + 3, origin="reported").set_axis(range(500, 650))
    table.loc[503, "origin"] = "bogus"
    return table


@pytest.mark.parametrize("preset", ["best", "paper"])
@pytest.mark.parametrize("name", ["temp", "wind_gust", "ceiling"])
def test_verdicts_alone_are_those_of_the_analysis(points, name, preset):
    chain = Chain.of(ELEMENTS[name], COAST, Settings(preset=preset))
    stations = chain.verdicts(points)[0]
    assert stations["reason"].equals(chain.analyze(points).stations["reason"])
    assert name != "temp" or not stations["used"][[500, 501]].any()


@pytest.mark.parametrize("name", ["temp", "wind_speed", "ceiling"])
def test_a_fold_is_an_analysis_without_its_stations(points, name):
    chain = Chain.of(ELEMENTS[name], COAST, Settings())
    errors = chain.cross_validate(points, folds=1).dropna()
    assert len(errors) == 30
    np.testing.assert_allclose(errors, chain.withheld_errors(points, errors.index), atol=1e-4)


def test_folds_leave_out_what_was_rejected(points):
    chain = Chain.of(ELEMENTS["temp"], COAST, Settings())
    errors = chain.cross_validate(points, chain.analyze(points))
    assert (errors[[500, 501]] < -80).all()
    assert errors.drop([500, 501]).abs().max() < 5
