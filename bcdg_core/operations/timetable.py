"""Which runs there should be: on which grids, and for which times."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import cast

from bcdg_core.elements import element_named
from bcdg_core.errors import InputError
from bcdg_core.grids import load_grid
from bcdg_core.products import PRODUCTS, Product
from bcdg_core.settings import Settings
from bcdg_core.settings.serve import ProductName
from bcdg_core.times import iso, utc

MOST_RUNS = 10_000  # a little over a year of hours
_EARLIEST = datetime(1900, 1, 1, tzinfo=UTC)


def as_scheduled(product: str, settings: Settings) -> Product:
    """The product, with the delay that the operator chose for it."""
    if (minutes := settings.serve.delay_minutes.get(cast(ProductName, product))) is None:
        return PRODUCTS[product]
    return replace(PRODUCTS[product], delay=timedelta(seconds=round(minutes * 60)))


def with_elements_of(product: Product, settings: Settings) -> Settings:
    """One list of elements serves every product: each makes those of them that it has."""
    names = [element_named(name).name for name in settings.elements]
    own = [name for name in names if name in product.elements]
    if not own:
        product.select(names)  # raises, unless the list is empty
    return settings.model_copy(update={"elements": own})


def served_grids(settings: Settings) -> dict[str, Settings]:
    """The settings for each grid that is served, by the grid's name."""
    served: dict[str, Settings] = {}
    for grid in settings.serve.grids or [settings.grid]:
        name = load_grid(grid).name
        if name in served:
            raise InputError(f"setting serve.grids: two grids are named {name}")
        served[name] = settings.model_copy(update={"grid": grid})
    return served


def run_times(product: Product, first: datetime, last: datetime) -> list[datetime]:
    """The product's run times from `first` to `last`, both included."""
    first += (_EARLIEST - first) % product.cadence
    return [first + step * product.cadence for step in range((last - first) // product.cadence + 1)]


def backfill_times(
    product: Product, start: str | datetime, end: str | datetime, now: datetime
) -> list[datetime]:
    """The run times of a range that a user asked for. Raises unless the range makes sense."""
    first, last = utc(start), utc(end)
    if first > last:
        raise InputError(f"the start, {iso(first)}, is after the end, {iso(last)}")
    if last > now:
        raise InputError(f"the end, {iso(last)}, is in the future: it is now {iso(now)}")
    if first < _EARLIEST:
        raise InputError(f"the start is in the year {first.year}, before {_EARLIEST.year}")
    if (count := (last - first) // product.cadence + 1) > MOST_RUNS:
        raise InputError(f"that is {count:,} runs; a backfill takes at most {MOST_RUNS:,}")
    if times := run_times(product, first, last):
        return times
    hours = product.cadence // timedelta(hours=1)
    raise InputError(
        f"{product.name} has no run from {iso(first)} to {iso(last)}: "
        f"it runs every {hours} h, counted from 00:00Z"
    )
