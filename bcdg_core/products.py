"""The three products: what each holds, how often it is made, and where it is published."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from bcdg_core.elements import element_named
from bcdg_core.errors import InputError
from bcdg_core.times import utc


@dataclass(frozen=True)
class Product:
    name: str
    title: str
    folder: str  # under DC.ndgd
    elements: tuple[str, ...]
    cadence: timedelta  # between scheduled runs, counted from 00Z
    delay: timedelta  # from a run's time until its input has usually arrived
    last_hour: int  # the last projection; 0 for an analysis

    @property
    def is_forecast(self) -> bool:
        return self.last_hour > 0

    def latest(self, now: datetime) -> datetime:
        """The newest run time whose input should have arrived by `now`."""
        moment = utc(now) - self.delay
        midnight = moment.replace(hour=0, minute=0, second=0, microsecond=0)
        return moment - (moment - midnight) % self.cadence

    def select(self, names: Sequence[str]) -> tuple[str, ...]:
        """The elements that a user's list asks for. An empty list asks for all."""
        asked = {element_named(name).name for name in names}
        if foreign := sorted(asked.difference(self.elements)):
            choices = ", ".join(self.elements)
            raise InputError(f"{self.name} has no {foreign[0]}; choose from {choices}")
        return tuple(name for name in self.elements if name in asked or not asked)

    def hours(self, max_hours: int | None) -> int:
        """The last projection that a run makes under the setting `max_hours`."""
        return min(self.last_hour, max_hours or self.last_hour)


_EVERY_PRODUCT = (
    *("temp", "dewpoint", "relative_humidity"),
    *("wind_speed", "wind_dir", "wind_gust", "sky_cover"),
)
_AVIATION = ("ceiling", "visibility")
_MOS_ONLY = (
    *("max_temp", "min_temp", "pop06", "pop12", "qpf06", "qpf12", "snow24"),
    *("thunder03", "thunder06", "thunder12", "prob_snow", "prob_freezing"),
)

HOURLY = Product(
    name="hourly",
    title="Hourly analysis",
    folder="GT.gobs",
    elements=_EVERY_PRODUCT + _AVIATION,
    cadence=timedelta(hours=1),
    delay=timedelta(minutes=20),
    last_hour=0,
)
MOS = Product(
    name="mos",
    title="Gridded MOS",
    folder="GT.mosgfs",
    elements=_EVERY_PRODUCT + _MOS_ONLY,
    cadence=timedelta(hours=12),
    delay=timedelta(hours=4, minutes=45),
    last_hour=192,
)
LAMP = Product(
    name="lamp",
    title="Gridded LAMP",
    folder="GT.glmp",
    elements=_EVERY_PRODUCT + _AVIATION,
    cadence=timedelta(hours=1),
    delay=timedelta(minutes=42),
    last_hour=25,
)

PRODUCTS = {product.name: product for product in (HOURLY, MOS, LAMP)}
