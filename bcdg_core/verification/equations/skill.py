"""How forecasts did against observations, by projection and beside the model's own forecast."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.base.derived import STEADY_KT, wind_direction
from bcdg_core.base.errors import InputError
from bcdg_core.base.settings.equations import PredictandName
from bcdg_core.base.units import convert, convertible
from bcdg_core.io.readers.quantities import unit_named
from bcdg_core.verification.equations.cases import by_station, model_columns
from bcdg_core.verification.equations.predictands import DIRECTION, PREDICTANDS, SPEED

STRONG_KT = 22.0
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


_WORDS = {
    "wind": "wind_speed|windspeed|speed|wspd|ws",
    "temp": "temp|temperature|t",
    "dewpoint": "dewpoint|td",
    "max_temp": "max_temp|tmax|temp|temperature|t",
    "min_temp": "min_temp|tmin|temp|temperature|t",
}
_SCALES = ("degF", "degC", "K")
# What `bcdg equations table` calls the model's values at the height of the instruments.
_AT_THE_SURFACE = ("model_speed_10m_kt", "model_temp_2m_f", "model_dewpoint_2m_f")


def raw_forecast(
    table: pd.DataFrame, name: PredictandName, observed: pd.DataFrame, column: str | None = None
) -> tuple[str, pd.DataFrame] | None:
    """The name and values of `column`, or of the surface value, or of the best of its kind."""
    names = model_columns(table)
    if column is not None and column not in names:
        raise InputError(f"the table has no predictor {column}; it has {', '.join(names)}")
    main = observed.columns[0]
    alike = [column] if column else [n for n in names if _word(_WORDS[name]).search(n)]
    alike = [each for each in alike if each in _AT_THE_SURFACE] or alike
    if name == "wind":
        found = {each: _wind(table, each) for each in alike} or dict(_from_components(table))
    else:
        found = {each: _in_degrees_f(table[each], observed[main]).to_frame(main) for each in alike}
    errors = pd.Series({each: (found[each][main] - observed[main]).abs().mean() for each in found})
    if errors.dropna().empty:
        return None
    best = str(errors.idxmin())
    assumed = name == "wind" and not _unit(best, "knot")
    return best + " (as kt)" * assumed, found[best]


def _wind(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """A speed, with the direction of the columns that are named like it."""

    def beside(*words: str) -> pd.Series | None:
        names = (_word(_WORDS["wind"]).sub(word, column) for word in words)
        return next((table[name] for name in names if name in table and name != column), None)

    u, v = beside("u", "wind_u"), beside("v", "wind_v")
    speed = _in_knots(table[column])
    if u is not None and v is not None:
        return _with_direction(speed, u, v)
    stem = re.sub("_(kts?|knots|m_?s|mps|mph|km_?h)$", "", column)
    directions = {_word(_WORDS["wind"]).sub(word, stem) for word in ("dir", "wind_dir", "wdir")}
    given = [name for name in table if name.removesuffix("_deg") in directions - {stem}]
    return pd.DataFrame({SPEED: speed, DIRECTION: table[given[0]] if given else np.nan})


def _from_components(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    for u_name in model_columns(table):
        v_name, is_u = _word("u").subn("v", u_name)
        if is_u and v_name in table:
            u, v = _in_knots(table[u_name]), _in_knots(table[v_name])
            yield f"{u_name}, {v_name}", _with_direction(np.hypot(u, v), u, v)


def _with_direction(speed: pd.Series, u: pd.Series, v: pd.Series) -> pd.DataFrame:
    direction = wind_direction(*(each.to_numpy(float) for each in (u, v, speed)))
    return pd.DataFrame({SPEED: speed, DIRECTION: direction})


def _in_knots(column: pd.Series) -> pd.Series:
    return convert(column, _unit(column.name, "knot") or "knot", "knot")


def _in_degrees_f(column: pd.Series, observed: pd.Series) -> pd.Series:
    """Unlike units of speed, the scales lie too far apart to be mistaken for a model's bias."""
    named = _unit(column.name, "degF")
    scales = [convert(column, unit, "degF") for unit in ([named] if named else _SCALES)]
    return min(scales, key=lambda values: (values - observed).abs().mean())


def _unit(name: str, like: str) -> str | None:
    """The unit that ends a name, in up to three words as in `model_speed_m_s_1`."""
    units = (unit_named("".join(name.split("_")[-words:])) for words in (3, 2, 1))
    return next((unit for unit in units if unit and convertible(unit, like)), None)


def _word(choices: str) -> re.Pattern[str]:
    """A whole word of a column's name, as `u` is in `model_u_ne_kt` and in `model_u10`."""
    return re.compile(f"(?<=_)(?:{choices})(?![a-z])")
