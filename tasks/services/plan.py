"""Which files a run needs, given its product, time and grid."""

import os
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path

from pydantic import SecretStr

from bcdg_core.base.reports import Network
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import HOUR, floor, iso
from bcdg_core.grids import LAND, Grid, load_grid
from bcdg_core.grids.catalog import AREAS
from bcdg_core.grids.geometry import bounding_boxes, overlap
from bcdg_core.products import Product
from bcdg_core.products.bulletins import SHORT_RANGE_HOURS
from bcdg_core.products.daily import zones_on
from tasks.services import observations
from tasks.services.models import background_sources, gfs_winds, model_cycle
from tasks.services.observations import AIRPORTS, ANEMOMETERS, BUOYS
from tasks.services.raw_files import RawFile, Supply
from tasks.services.station_forecasts import (
    LAMP,
    LAMP_EXTENDED,
    MARINE_MOS,
    MAV,
    MEX,
    NBE,
    NBS,
    PACIFIC_MAV,
    Bulletin,
)

_LATEST_METARS = "aviationweather/metars_%Y%m%d_%H%M.cache.csv.gz"
_LATEST_BUOYS = "ndbc/latest_obs_%Y%m%d_%H%M.txt"
_MARINE_SOURCES = {"ndbc", "madis-marine", "marine-mos"}

# Mesonet reports take a median of 23 minutes to reach MADIS, and 95% have done so after this long.
_MESONET_LAG = timedelta(minutes=45)
# MEX waits for the end of the GFS run, and comes no sooner than five and a half hours.
_MEX_OVERDUE = timedelta(hours=6, minutes=30)
_LAMP_HOURS = 25  # of the main bulletin
_BLEND_SINCE = datetime(2020, 11, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Needs:
    product: Product
    time: datetime
    settings: Settings
    store: Path
    now: datetime

    def sources(self) -> list[Supply]:
        """Those that the product needs and the settings allow."""
        groups = {
            "observations": self._observations,
            "day_of_observations": self._day_of_observations,
            "model_cycle": lambda: model_cycle(self.product, self.time, self._grid, self.settings),
            "mos": self._mos,
            "mos_at_hand": self._mos_at_hand,
            "covering_mos": self._covering_mos,
            "lamp": self._lamp,
            "upper_winds": self._upper_winds,
        }
        sources = [source for name in self.product.downloads for source in groups[name]()]
        if self.product.is_forecast:  # late observations are no reason to make it again
            sources = [replace(source, filling="") for source in sources]
        # A model's hour says little of a whole day, and a whole cycle is its own background.
        if not (self.product.period_hours or "model_cycle" in self.product.downloads):
            sources += background_sources(self.product, self.time, self._grid, self.settings)
        sources.append(Supply("stations", self._station_lists()))
        return [allowed for source in sources if (allowed := self._allowed(source))]

    def _allowed(self, source: Supply | None) -> Supply | None:
        if not source or not source.wanted or source.name not in self.settings.download.sources:
            return None
        is_pointless = (
            (source.name in _MARINE_SOURCES and not self._has_water)
            or (source.name in ("nbs", "nbe") and self.time < _BLEND_SINCE)
            or (source.name == "mex" and self.time.hour % MEX.cycle_hours)
        )
        return None if is_pointless else replace(source, stand_in=self._allowed(source.stand_in))

    @cached_property
    def _grid(self) -> Grid:
        return load_grid(self.settings.grid)

    @cached_property
    def _has_water(self) -> bool:
        return not (self._grid.surface == LAND).all()

    @cached_property
    def _is_pacific(self) -> bool:
        """The western Pacific's stations are not in the national MOS bulletins."""
        return overlap(self._grid.geometry, AREAS["guam"].geometry)

    def _station_lists(self) -> list[RawFile]:
        if not self._has_water:
            return [AIRPORTS]
        return [AIRPORTS, BUOYS, *(ANEMOMETERS if "observations" in self.product.downloads else ())]

    def _observations(self) -> list[Supply]:
        hours = (
            [self.time, self.time - HOUR] if self.settings.prepare.previous_hour else [self.time]
        )
        # A mesonet file starts on its hour, so the reports just before lie in the one before.
        mesonet_hours = [*hours, hours[-1] - HOUR]
        when = self.time, self.store, self.now
        metars = observations.snapshots(_LATEST_METARS, observations.latest_metars, *when)
        buoys = observations.snapshots(_LATEST_BUOYS, observations.latest_buoys, *when)
        mesonet = [observations.madis("mesonet", hour) for hour in mesonet_hours]
        arrived = self.time + self.settings.prepare.window + _MESONET_LAG
        filling = f"reports go on arriving until {iso(arrived)}" if self.now < arrived else ""
        sources = [
            Supply("aviationweather", metars),
            Supply("iem", [observations.iem(hour) for hour in hours]),
            Supply("madis-mesonet", mesonet, filling=filling),
            Supply("madis-marine", [observations.madis("marine", hour) for hour in hours]),
            Supply("ndbc", buoys),
        ]
        customary = SecretStr(os.environ.get("SYNOPTIC_TOKEN", ""))
        token = self.settings.download.synoptic_token or customary
        if token.get_secret_value().strip():
            boxes, window = bounding_boxes(self._grid.geometry), self.settings.prepare.window
            wanted = [observations.synoptic(h, window, b, token) for h in hours for b in boxes]
            sources.append(Supply("synoptic", wanted, filling=filling))
        return sources

    def _day_of_observations(self) -> list[Supply]:
        """From the first local midnight on the grid to the last one."""
        _, lon = self._grid.geometry.places()
        zones = zones_on(self._grid, lon[len(lon) // 2])
        hours = (self.time + n * HOUR for n in range(1 - int(zones.max()), 25 - int(zones.min())))
        return [Supply("iem", [observations.iem(hour) for hour in hours if hour <= self.now])]

    def _mos(self) -> list[Supply]:
        """The chosen bulletins. The Blend gives GFS MOS its gusts, and stands in for it."""
        nbs = Supply("nbs", [NBS.of(self.time)])
        nbe = Supply("nbe", [NBE.of(self.time)], beyond_hour=SHORT_RANGE_HOURS)
        gusts = Supply("nbs", [NBS.of(self.time, optional=True)])
        is_due = self.now >= self.time + _MEX_OVERDUE
        mex = Supply(
            "mex",
            self._cycles(MEX),
            stand_in=nbe,
            not_due="" if is_due else f"the forecasts after {SHORT_RANGE_HOURS} h are not due yet",
            beyond_hour=SHORT_RANGE_HOURS,
        )
        by_kind = {
            Network.MAV: [Supply("mav", self._cycles(MAV), stand_in=nbs), gusts],
            Network.MEX: [mex],
            # NOAA does not promise marine MOS on NOMADS, so a run is whole without it.
            Network.MARINE_MOS: [Supply("marine-mos", self._cycles(MARINE_MOS, optional=True))],
            Network.BLEND_SHORT: [replace(nbs, wanted=self._cycles(NBS))],
            Network.BLEND_EXTENDED: [replace(nbe, wanted=self._cycles(NBE))],
        }
        if self._is_pacific:
            # Nor does it promise the western Pacific's own bulletin, which has no extended range.
            pacific = Supply("mav", self._cycles(PACIFIC_MAV, optional=True))
            by_kind |= {Network.MAV: [pacific, nbs], Network.MEX: [nbe]}
        chosen = [kind for kind in by_kind if kind in self.settings.prepare.bulletins]
        if set(chosen) <= {Network.MARINE_MOS}:  # the choice is not to be had by download
            chosen += [Network.MAV, Network.MEX]
        return list({source.name: source for kind in chosen for source in by_kind[kind]}.values())

    def _cycles(self, bulletin: Bulletin, *, optional: bool = False) -> list[RawFile]:
        """This cycle and the one to merge with: of 12 hours before, or failing that of 6."""
        later = bulletin.of(self.time - 6 * HOUR) if bulletin.cycle_hours == 6 else None
        before = bulletin.of(self.time - 12 * HOUR, optional=True, otherwise=later)
        this = bulletin.of(self.time, optional=optional)
        return [this, before] if self.settings.prepare.merge_cycles else [this]

    def _mos_at_hand(self) -> list[Supply]:
        has_mos = any(overlap(self._grid.geometry, area.geometry) for area in AREAS.values())
        return self._covering_mos(optional=True) if has_mos else []

    def _covering_mos(self, *, optional: bool = False) -> list[Supply]:
        cycle = floor(self.time - 6 * HOUR, 6)  # a bulletin's first forecast is for 6 hours
        chosen = self.settings.prepare.bulletins

        def newest(bulletin: Bulletin, optional: bool) -> list[RawFile]:
            return [bulletin.of(cycle, optional=optional, otherwise=bulletin.of(cycle - 6 * HOUR))]

        land = Supply("nbs", newest(NBS, optional))
        is_blend = Network.BLEND_SHORT in chosen and Network.MAV not in chosen
        if not (is_blend or self._is_pacific):
            land = Supply("mav", newest(MAV, optional), stand_in=land)
        marine = newest(MARINE_MOS, optional=True) if Network.MARINE_MOS in chosen else []
        return [land, Supply("marine-mos", marine)]

    def _lamp(self) -> list[Supply]:
        main = Supply("lamp", [LAMP.of(self.time)])
        if self.product.hours(self.settings.max_hours) <= _LAMP_HOURS:
            return [main]
        extended = replace(LAMP_EXTENDED.of(self.time, optional=True), title="lamp extended")
        late = f"the forecasts after {_LAMP_HOURS} h have yet to come"
        return [main, Supply("lamp", [extended], not_due=late, beyond_hour=_LAMP_HOURS)]

    def _upper_winds(self) -> list[Supply]:
        elements = self.settings.elements
        if elements and not any(name.lower().startswith("wind") for name in elements):
            return []
        cycle, top_m = floor(self.time - 5 * HOUR, 6), float(self._grid.terrain.max())
        first = floor(self.time, 3)
        last = self.time + self.product.hours(self.settings.max_hours) * HOUR
        steps = -((first - last) // (3 * HOUR))  # rounded up
        wanted = [
            gfs_winds(cycle, valid, top_m, otherwise=gfs_winds(cycle - 6 * HOUR, valid, top_m))
            for valid in (first + 3 * step * HOUR for step in range(steps + 1))
        ]
        return [Supply("gfs", wanted)]
