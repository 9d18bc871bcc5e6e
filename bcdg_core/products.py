"""The three products: how often each is made and where it is published."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from bcdg_core.elements import ELEMENTS, element_named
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


def _elements_of(product: str) -> tuple[str, ...]:
    return tuple(name for name, element in ELEMENTS.items() if product in element.products)


HOURLY = Product(
    name="hourly",
    title="Hourly analysis",
    folder="GT.gobs",
    elements=_elements_of("hourly"),
    cadence=timedelta(hours=1),
    delay=timedelta(minutes=20),
    last_hour=0,
)
MOS = Product(
    name="mos",
    title="Gridded MOS",
    folder="GT.mosgfs",
    elements=_elements_of("mos"),
    cadence=timedelta(hours=12),
    delay=timedelta(hours=4, minutes=45),
    last_hour=192,
)
LAMP = Product(
    name="lamp",
    title="Gridded LAMP",
    folder="GT.glmp",
    elements=_elements_of("lamp"),
    cadence=timedelta(hours=1),
    delay=timedelta(minutes=42),
    last_hour=25,
)

PRODUCTS = {product.name: product for product in (HOURLY, MOS, LAMP)}
