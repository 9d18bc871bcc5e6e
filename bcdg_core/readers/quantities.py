"""The value columns of the reports table: one for each element, and a few that are not gridded."""

from typing import NamedTuple

from bcdg_core.elements import ELEMENTS


class Quantity(NamedTuple):
    name: str
    column: str
    unit: str
    limits: tuple[float, float]


# MEX gives these over 12 hours. They look like elements that hold at an instant, but are not.
_TWELVE_HOUR = (
    Quantity("max_wind12", "max_wind12_kt", "knot", ELEMENTS["wind_speed"].limits),
    Quantity("mean_sky12", "mean_sky12_pct", "percent", (0.0, 100.0)),
    Quantity("prob_snow12", "prob_snow12_pct", "percent", (0.0, 100.0)),
    Quantity("prob_freezing12", "prob_freezing12_pct", "percent", (0.0, 100.0)),
)

QUANTITIES = {
    name: Quantity(name, element.column, element.unit, element.limits)
    for name, element in ELEMENTS.items()
} | {quantity.name: quantity for quantity in _TWELVE_HOUR}
VALUE_COLUMNS = [quantity.column for quantity in QUANTITIES.values()]
