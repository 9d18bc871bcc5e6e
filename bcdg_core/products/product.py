"""What a product is: when it is made, from what and how, and where it is published."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal, Protocol

import pandas as pd

from bcdg_core.base.elements import Element, element_named
from bcdg_core.base.errors import InputError
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import utc
from bcdg_core.grids import Grid
from bcdg_core.quality.history import History
from bcdg_core.quality.networks import Checked
from bcdg_core.quality.prepared import Prepared

# First and last time of the "observations", and first and last cycle of the "forecasts".
Windows = dict[Literal["observations", "forecasts"], tuple[datetime, datetime]]


class Preparation(Protocol):
    """From the reports that were read to the points of each valid time."""

    def __call__(
        self,
        reports: pd.DataFrame,
        time: datetime,
        grid: Grid,
        settings: Settings,
        /,
        *,
        model_files: Sequence[Path] = (),
    ) -> Prepared: ...


class StationCheck(Protocol):
    """From prepared points to those that are analysed, by networks and station history."""

    def __call__(
        self,
        points: pd.DataFrame,
        grid: Grid,
        settings: Settings,
        /,
        *,
        history: History | None,
        elements: Iterable[str],
    ) -> Checked: ...


@dataclass(frozen=True)
class Product:
    name: str
    title: str
    folder: str  # under DC.ndgd
    elements: tuple[str, ...]
    cadence: timedelta  # between scheduled runs, counted from 00Z
    delay: timedelta  # from a run's time until its input has usually arrived
    last_hour: int  # the last projection; 0 for an analysis
    noaa_process: int  # its generating process in GRIB2, under `output.noaa_identifiers`
    downloads: tuple[str, ...]  # the groups of sources that a run without input asks for
    window: Callable[[datetime, Settings], Windows]
    prepare: Preparation
    check: StationCheck

    @property
    def is_forecast(self) -> bool:
        return self.last_hour > 0

    def latest(self, now: datetime) -> datetime:
        """The newest run time whose input should have arrived by `now`."""
        moment = utc(now) - self.delay
        midnight = moment.replace(hour=0, minute=0, second=0, microsecond=0)
        return moment - (moment - midnight) % self.cadence

    def select(self, names: Sequence[str], own: Sequence[Element] = ()) -> tuple[str, ...]:
        """The elements that a user's list asks for. An empty list asks for all, and for `own`."""
        asked = {element_named(name, own).name for name in names}
        choices = (*self.elements, *(element.name for element in own))
        if foreign := sorted(asked.difference(choices)):
            raise InputError(f"{self.name} has no {foreign[0]}; choose from {', '.join(choices)}")
        return tuple(name for name in choices if name in asked or not asked)

    def hours(self, max_hours: int | None) -> int:
        """The last projection that a run makes under the setting `max_hours`."""
        return min(self.last_hour, max_hours or self.last_hour)
