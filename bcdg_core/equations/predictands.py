"""What equations can forecast."""

from dataclasses import dataclass

from bcdg_core.consistency.rules import DAYTIME, NIGHT
from bcdg_core.settings.equations import PredictandName

U, V, SPEED, DIRECTION = "wind_u_kt", "wind_v_kt", "wind_speed_kt", "wind_dir_deg"
TEMP, DEWPOINT = "temp_f", "dewpoint_f"


@dataclass(frozen=True)
class Extreme:
    """A daily maximum or minimum of the temperature."""

    sign: int  # 1 for the highest, -1 for the lowest
    period: tuple[int, int]  # the local standard hour at which it ends, and its length in hours
    valid_hour: int  # UTC; the hour under which MOS bulletins list it


@dataclass(frozen=True)
class Predictand:
    observed: tuple[str, ...]  # its columns in tables
    screened: tuple[str, ...]  # what is screened together, and so shares its predictors
    persistence: tuple[str, ...]  # what primary equations may take from the early observation
    extreme: Extreme | None = None


PREDICTANDS: dict[PredictandName, Predictand] = {
    "wind": Predictand((SPEED, DIRECTION), (U, V, SPEED), (U, V, SPEED)),
    "temp": Predictand((TEMP,), (TEMP,), (TEMP, DEWPOINT)),
    "dewpoint": Predictand((DEWPOINT,), (DEWPOINT,), (TEMP, DEWPOINT)),
    "max_temp": Predictand(("max_temp_f",), ("max_temp_f",), (TEMP,), Extreme(1, DAYTIME, 0)),
    "min_temp": Predictand(("min_temp_f",), ("min_temp_f",), (TEMP,), Extreme(-1, NIGHT, 12)),
}

OBSERVED_COLUMNS = tuple(column for each in PREDICTANDS.values() for column in each.observed)
# The observation soon after the cycle, where a table gives it in columns of its own.
EARLY_COLUMNS = {column: f"obs_{column}" for column in (SPEED, DIRECTION, TEMP, DEWPOINT)}
