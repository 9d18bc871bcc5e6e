import numpy as np
import pandas as pd
import pytest

from bcdg_core.verification.equations.raw_model import raw_forecast
from bcdg_core.verification.scores import heidke, score_equations

CYCLE = pd.Timestamp("2024-01-15T00:00Z")


def test_heidke_skill_of_finleys_tornado_forecasts():
    # Hits, false alarms, misses and the rest, whose skill the textbooks give as 0.355.
    counts = [28, 72, 23, 2680]

    skill = heidke(np.repeat([1, 1, 0, 0], counts), np.repeat([1, 0, 1, 0], counts))

    assert skill == pytest.approx(0.355, abs=0.0005)


def test_wind_scores_by_projection_on_the_cases_that_both_sources_have():
    table = pd.DataFrame(
        {
            "station": "A",
            "cycle": CYCLE,
            "time": CYCLE + pd.to_timedelta([6, 6, 6, 12, 12, 12], "h"),
            "wind_speed_kt": [30, 25, 22, 9, 10, 40.0],
            "wind_dir_deg": [350, 90, 180, 10, 270, 10.0],
            "model_speed_kt": [20, 20, 20, 20, 20, np.nan],
        }
    )
    forecasts = pd.DataFrame(
        {"wind_speed_kt": [28, 22, 23, 9, 0, 5.0], "wind_dir_deg": [20, 121, 179, 190, 0, 5.0]}
    )

    scores = score_equations(table, forecasts, "wind").set_index(["projection", "source"])

    expected = {
        "cases": 5,
        "mae": (2 + 3 + 1 + 0 + 10) / 5,
        "detection": 1 / 2,
        "false_alarm_ratio": 1 / 2,
        "direction_cases": 4,
        "direction_mae": (30 + 31 + 1 + 90) / 4,
        "within_30": 2 / 4,
        "heidke": (3 / 5 - 7 / 25) / (1 - 7 / 25),
        "heidke_0_12": 1,
    }
    assert scores.loc[("all", "equations"), list(expected)].to_dict() == pytest.approx(expected)
    assert scores.loc[(6, "equations"), "mae"] == 2
    assert scores.loc[(12, "model_speed_kt"), "mae"] == 10.5


@pytest.mark.parametrize(
    ("predictand", "columns", "expected"),
    [
        ("wind", {"model_speed_850hpa_kt": 10, "model_speed_10m_kt": 4}, [4, np.nan]),
        ("wind", {"model_speed_a": 3, "model_speed_b": 9, "model_dir_b": 45}, [9, 45]),
        ("wind", {"model_speed_ms": 10, "model_u_ms": 10, "model_v_ms": 0}, [19.438, 270]),
        ("wind", {"model_u10": -3, "model_v10": -4}, [5, 37]),
        ("wind", {"model_ws10_m_s": 10}, [19.438, np.nan]),
        ("temp", {"model_t2m": 283.15}, [50]),
        ("temp", {"model_t2m_c": 10, "model_temp_difference_c": -12}, [50]),
    ],
)
def test_the_raw_model_is_found_among_the_predictors(predictand, columns, expected):
    observed = {"wind": {"wind_speed_kt": [10.0]}, "temp": {"temp_f": [48.0]}}[predictand]

    _, raw = raw_forecast(pd.DataFrame([columns], dtype=float), predictand, pd.DataFrame(observed))

    np.testing.assert_allclose(raw.iloc[0], expected, atol=0.001)
