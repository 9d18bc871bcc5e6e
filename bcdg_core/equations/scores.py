"""How forecasts did against observations, by projection and beside the raw model."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.equations.cases import by_station
from bcdg_core.equations.predictands import DIRECTION, PREDICTANDS, SPEED
from bcdg_core.equations.raw_model import raw_forecast
from bcdg_core.errors import InputError
from bcdg_core.settings.equations import PredictandName

STRONG_KT = 22.0
STEADY_KT = 10.0  # direction is verified from this observed speed up
NEAR_DEGREES = 30.0
ALL = "all"
_EDGES_KT = (12.5, 17.5, 22.5, 27.5, 32.5)
# The column of the skill in each category between those edges, and its label.
CATEGORIES = {
    "heidke_0_12": "0-12",
    "heidke_13_17": "13-17",
    "heidke_18_22": "18-22",
    "heidke_23_27": "23-27",
    "heidke_28_32": "28-32",
    "heidke_33_up": "33+",
}


def score(
    table: pd.DataFrame,
    forecasts: pd.DataFrame,
    name: PredictandName,
    raw_column: str | None = None,
) -> pd.DataFrame:
    """A row for each projection and source, then for all together, on the cases that both have.

    `forecasts` may hold only some of the table's rows.
    """
    observed = _observations(table, name).loc[forecasts.index]
    table = table.loc[forecasts.index]
    sources = {"equations": forecasts}
    if raw := raw_forecast(table, name, observed, raw_column):
        sources[raw[0]] = raw[1]
    main = observed.columns[0]
    shared = np.all([each[main].notna() for each in (observed, *sources.values())], axis=0)
    if not shared.any():
        raise InputError(f"no row has both a forecast and an observed {main}: nothing to verify")
    groups: dict[int | str, NDArray] = {}
    if "cycle" in table:
        hours = ((table["time"] - table["cycle"]) / pd.Timedelta(hours=1)).round().where(shared)
        groups |= {int(hour): rows for hour, rows in hours.groupby(hours).indices.items()}
    groups[ALL] = np.flatnonzero(shared)
    return pd.DataFrame(
        {"projection": projection, "source": source, "cases": len(rows)}
        | _scores(forecast.iloc[rows], observed.iloc[rows])
        for projection, rows in groups.items()
        for source, forecast in sources.items()
    )


def heidke(forecast: NDArray, observed: NDArray) -> float:
    """Skill at naming a category: 1 is perfect, and 0 is what chance gives."""
    chance = sum(
        (forecast == each).mean() * (observed == each).mean() for each in np.unique(observed)
    )
    return ((forecast == observed).mean() - chance) / (1 - chance) if chance < 1 else np.nan


def _observations(table: pd.DataFrame, name: PredictandName) -> pd.DataFrame:
    """The table's observed columns, with maxima and minima derived where needed."""
    predictand = PREDICTANDS[name]
    observed = table.reindex(columns=predictand.observed)
    if predictand.extreme:
        values = np.full(observed.shape, np.nan)
        for rows, cases in by_station(table):
            values[rows] = cases.observed(predictand).values
        observed[:] = values
    return observed


def _scores(forecast: pd.DataFrame, observed: pd.DataFrame) -> dict[str, float]:
    error = forecast[observed.columns[0]] - observed.iloc[:, 0]
    scores = {"mae": error.abs().mean(), "bias": error.mean()}
    if SPEED not in observed:
        return scores
    strong, warned = observed[SPEED] > STRONG_KT, forecast[SPEED] > STRONG_KT
    scores |= {
        "strong_cases": strong.sum(),
        "detection": warned[strong].mean(),
        "false_alarm_ratio": (~strong[warned]).mean(),
    }
    return scores | _direction(forecast, observed) | _categories(forecast[SPEED], observed[SPEED])


def _direction(forecast: pd.DataFrame, observed: pd.DataFrame) -> dict[str, float]:
    turn = (forecast[DIRECTION] - observed[DIRECTION] + 180) % 360 - 180
    # A calm forecast has no direction, and scores as a guess does.
    error = turn.abs().mask(turn.notna() & (forecast[SPEED] == 0), 90)
    error = error[observed[SPEED] >= STEADY_KT].dropna()
    return {
        "direction_cases": len(error),
        "direction_mae": error.mean(),
        "within_30": (error <= NEAR_DEGREES).mean(),
    }


def _categories(forecast_kt: pd.Series, observed_kt: pd.Series) -> dict[str, float]:
    forecast, observed = np.digitize([forecast_kt, observed_kt], _EDGES_KT)
    return {"heidke": heidke(forecast, observed)} | {
        column: heidke(forecast == number, observed == number)
        for number, column in enumerate(CATEGORIES)
    }
