"""Which of a table's predictors is the model's own forecast, for equations to be scored beside."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bcdg_core.base.derived import wind_direction
from bcdg_core.base.errors import InputError
from bcdg_core.base.settings.equations import PredictandName
from bcdg_core.base.units import convert, convertible
from bcdg_core.io.readers.quantities import unit_named
from bcdg_core.verification.equations.cases import DIRECTION, SPEED, model_columns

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
    if main == SPEED:
        found = {each: _wind(table, each) for each in alike} or dict(_from_components(table))
    else:
        found = {each: _in_degrees_f(table[each], observed[main]).to_frame(main) for each in alike}
    errors = pd.Series({each: (found[each][main] - observed[main]).abs().mean() for each in found})
    if errors.dropna().empty:
        return None
    best = str(errors.idxmin())
    assumed = main == SPEED and not _unit(best, "knot")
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
