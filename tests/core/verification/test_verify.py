import numpy as np
import pandas as pd
import pytest

from bcdg_core.analysis.uncertainty.estimate import error_statistics
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.errors import InputError
from bcdg_core.base.settings import Settings
from bcdg_core.chain import Chain
from bcdg_core.verification import Design, score_table, withheld_test
from tests.grids import NOON, make_grid, reports_at

TEMP, GRID = ELEMENTS["temp"], make_grid()
CHAIN = Chain.of(TEMP, GRID, Settings())


def noisy_points(count=150):
    random = np.random.default_rng(3)
    x, y = random.uniform(1, [[98], [78]], (2, count))
    return reports_at(GRID, x, y, temp_f=random.normal(50, 2, count))


def test_scores_by_hand():
    assert error_statistics(pd.Series([3.0, -4.0, np.nan])) == {
        "count": 2,
        "mae": 3.5,
        "bias": -0.5,
        "rmse": 3.536,
    }
    assert error_statistics(pd.Series([np.nan])) == {}


def test_groups():
    errors = pd.DataFrame(
        [
            (-110, 1600, "land", True, 4.0),
            (-90, 100, "shore", True, -2.0),
            (-125, 0, "ocean", True, 1.0),
            (-90, 100, "land", False, 0.5),
        ],
        columns=["lon", "height_m", "surface", "withheld", "error"],
    ).assign(network=["metar", "mesonet", "marine", "metar"])
    table = score_table(errors)
    assert {group: scores["withheld"]["mae"] for group, scores in table.items()} == {
        "all": 2.333,
        "west": 2.5,
        "land": 3,
        "water": 1,
        "below 250 m": 2,
        "1500 to 2000 m": 4,
        "network marine": 1,
        "network mesonet": 2,
        "network metar": 4,
    }
    assert table["land"]["used"]["mae"] == 0.5
    assert table["west"]["used"] == {}


def test_stations_are_drawn_by_area_not_by_number():
    west = np.mgrid[5:50:10, 5:80:10].reshape(2, -1)
    east = np.mgrid[51:100:2, 1:80:2].reshape(2, -1)
    x, y = np.hstack([west, east])
    stations = pd.DataFrame({"station": "", "time": NOON, "x": x, "y": y, "surface": "land"})
    drawn = np.concatenate(Design(land=2, replications=300).groups(stations, GRID))
    assert (x[drawn] < 50).mean() == pytest.approx(0.48, abs=0.06)  # of the stations, 4%


def test_folds_withhold_every_station_once_and_noise_cannot_be_predicted():
    points = noisy_points()
    errors = withheld_test(points, CHAIN, Design(folds=5))
    assert sorted(errors["station"][errors["withheld"]]) == sorted(points["station"])
    scores = score_table(errors)["all"]
    assert scores["used"]["rmse"] < 0.95 * points["temp_f"].std() < scores["withheld"]["rmse"]


def test_the_seed_alone_decides_who_is_withheld():
    def withheld(points, seed):
        errors = withheld_test(points, CHAIN, Design(replications=1, seed=seed))
        return set(errors["station"][errors["withheld"]])

    points = noisy_points()
    assert len(withheld(points, 1)) == 20
    assert withheld(points, 1) == withheld(points[::-1], 1) != withheld(points, 2)


def test_a_withheld_station_has_no_say_in_its_own_estimate():
    points = noisy_points().assign(temp_f=50.0)
    points.loc[7, "temp_f"] = 54
    assert CHAIN.cross_validate(points)[7] == pytest.approx(-4, abs=0.01)


def test_augmented_points_verify_nothing():
    points = noisy_points().assign(
        origin=["reported", "carried", "observation", "mos", "bogus"] * 30
    )
    real = points["origin"] == "reported"
    assert CHAIN.cross_validate(points).notna().equals(real)
    errors = withheld_test(points, CHAIN, Design(folds=2))
    assert set(errors["station"]) == set(points["station"][real])


def test_a_lone_station_gives_no_score():
    assert error_statistics(CHAIN.cross_validate(noisy_points(1))) == {}


@pytest.mark.parametrize("wrong", [{"folds": 1}, {"replications": 0}, {"land": -1}, {"seed": -1}])
def test_impossible_designs(wrong):
    with pytest.raises(InputError):
        Design(**wrong)
