import json

import numpy as np
import pandas as pd
import pytest

from bcdg_core.base.errors import InputError
from bcdg_core.base.settings.equations import EquationSettings
from bcdg_core.verification.equations.apply import apply
from bcdg_core.verification.equations.equation_set import (
    Development,
    EquationSet,
    MosEquation,
    Terms,
    load_equations,
    save_equations,
)

CYCLE = pd.Timestamp("2024-01-15T00:00Z")


def equation(kind, speed_from, cycle_hour=0, projection_hours=6):
    """Passes its three predictors on. Speed's mean is 10 kt and its correlation 0.8."""
    fits = {
        name: Terms(
            constant=0, coefficients=row, mean=10, reduction_of_variance=0.64, standard_error=1
        )
        for name, row in zip(
            ["wind_u_kt", "wind_v_kt", "wind_speed_kt"], np.eye(3).tolist(), strict=True
        )
    }
    return MosEquation(
        station="A",
        cycle_hour=cycle_hour,
        projection_hours=projection_hours,
        season="cool",
        kind=kind,
        cases=200,
        predictors=["model_u", "model_v", speed_from],
        predictor_means=[0, 0, 10],
        predictands=fits,
    )


def set_of(*equations):
    settings = Development()
    return EquationSet(
        predictand="wind", valid_hours=None, settings=settings, notes=[], equations=equations
    )


EQUATIONS = set_of(equation("secondary", "model_speed"), equation("primary", "obs_wind_speed_kt"))


def forecast(inflation="none", equations=EQUATIONS, **columns):
    usual = {"station": "A", "cycle": CYCLE, "time": CYCLE + pd.Timedelta(hours=6)}
    table = pd.DataFrame(usual | {"model_u": 1.0, "model_v": 0.0, "model_speed": 8.0} | columns)
    return apply(equations, table, EquationSettings(inflation=inflation))


@pytest.mark.parametrize(
    ("inflation", "expected"),
    [("none", [2, 6, 10, 18]), ("full", [0, 5, 10, 20]), ("partial", [2, 6, 10, 20])],
)
def test_inflation_divides_the_departure_from_the_mean_by_the_correlation(inflation, expected):
    speeds = forecast(inflation, model_speed=[2.0, 6, 10, 18])["wind_speed_kt"]

    assert speeds.tolist() == expected


def test_direction_comes_from_u_and_v():
    winds = forecast(model_u=[0.0, -3, 0, 3, 3], model_v=[-3.0, 0, 3, 0, 3])

    assert winds["wind_dir_deg"].tolist() == [360, 90, 180, 270, 225]


def test_calm_is_below_half_a_knot_or_without_components():
    winds = forecast(model_speed=[0.5, 0.49, -2, 8], model_u=[1.0, 1, 1, 0])

    assert winds["wind_speed_kt"].tolist() == [0.5, 0, 0, 0]
    assert winds["wind_dir_deg"].tolist() == [270, 0, 0, 0]


def test_the_secondary_equation_stands_in_when_the_observation_is_missing():
    winds = forecast(obs_wind_speed_kt=[15, np.nan], obs_wind_dir_deg=[90, np.nan])

    assert winds["equation"].tolist() == ["primary", "secondary"]
    assert winds["wind_speed_kt"].tolist() == [15, 8]


def test_every_row_is_kept_in_order_with_a_forecast_or_a_reason():
    cycles = pd.to_datetime(["2024-01-15", "2024-07-15"], utc=True)[[0, 0, 0, 1, 0, 0, 0]]
    winds = forecast(
        station=["B", *"AAAAAa"],
        cycle=cycles,
        time=cycles + pd.to_timedelta([6, 6, 9, 6, 6, None, 6], "h"),
        model_speed=[8, np.nan, 8, 8, 5000, 8, 8],
        lat=40.0,
    )

    assert winds["reason"].tolist() == [
        "no equation: none was developed for this station",
        "missing predictor: model_speed",
        "no equation: cool season, 00Z +9 h",
        "no equation: warm season, 00Z +6 h",
        "impossible forecast: a predictor is far out of range",
        "unreadable row: its station, time or cycle",
        "",
    ]
    assert winds["wind_speed_kt"].notna().tolist() == [False] * 6 + [True]
    assert list(winds)[:4] == ["station", "time", "cycle", "lat"]


def test_pooled_equations_serve_any_cycle_and_projection():
    pooled = set_of(equation("standard", "model_speed", None, None))

    assert forecast(equations=pooled, model_speed=[7.0])["wind_speed_kt"].tolist() == [7]


def test_the_file_gives_back_what_was_saved(tmp_path):
    save_equations(EQUATIONS, tmp_path / "e.json")

    assert load_equations(tmp_path / "e.json") == EQUATIONS
    assert '"coefficients": [0.0, 1.0, 0.0],\n' in (tmp_path / "e.json").read_text()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda file: file.update(format_version=2), "format version 2; this bcdg reads version 1"),
        (lambda file: file.pop("format"), "not a file that `bcdg equations develop` wrote"),
        (lambda file: file["equations"][0]["predictors"].pop(), "one coefficient for each"),
        (lambda file: file["equations"][1].pop("season"), "equations.1.season: Field required"),
    ],
)
def test_a_spoilt_file_is_refused_with_the_cause(tmp_path, spoil, message):
    content = EQUATIONS.model_dump(mode="json")
    spoil(content)
    (tmp_path / "e.json").write_text(json.dumps(content))

    with pytest.raises(InputError, match=message):
        load_equations(tmp_path / "e.json")
