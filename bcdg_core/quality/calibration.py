"""Calibration: what the instruments of a provider, and of each station, add to the weather.

A provider's bias is read where a difference cannot well be real: at its stations that stand near a
reference station, at its height and on even ground. Its mountain sites have little say, and so keep
what sets them apart from the valleys' airports. Reference and trusted stations are never adjusted.
"""

from functools import cached_property
from statistics import mode
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import BaseModel

from bcdg_core.analysis.background.trust import best_share
from bcdg_core.analysis.lattice.splines import Lattice, correct_level
from bcdg_core.base.elements import Element
from bcdg_core.base.settings.prepare import PrepareSettings
from bcdg_core.quality.departures import BY_FACTOR, BY_OFFSET, CALIBRATED, Comparison, gross_error
from bcdg_core.quality.identity import Provider, providers_among
from bcdg_core.quality.records import Record
from bcdg_core.quality.verdicts import Fault

# In reference stations' votes: how firmly a provider is held to have no bias, then no regional
# one, and the weight of its network.
_OVERALL_DAMPING, _DAMPING = 0.3, 1.5
_USUAL_WEIGHTS = PrepareSettings().network_weights
_REGIONS_KM = (640.0, 160.0)
_OF_PROVIDERS = (Fault.PROVIDER, Fault.CELSIUS)
_LEAST_EXPOSURE = 0.15  # shelter can take most of a wind, but a tall mast adds half at most


class ProviderRecord(BaseModel):
    """What became of one provider's reports of one element."""

    network: str
    provider: str  # empty for the stations that name none, or one with a handful of stations
    element: str
    stations: int
    verdict: Literal["calibrated", "set aside"]
    reason: str = ""  # why it was set aside
    set_aside: int = 0  # stations
    offset: float | None = None  # added to a temperature or dew point, on average
    factor: float | None = None  # on a wind
    scatter: float | None = None  # of calibrated reports, beside a reference station on a plain
    weight: float | None = None  # of a station with no other of its provider near; a METAR has 1
    trust: float | None = None  # a factor in that weight: what the other networks earned together
    history_trust: float | None = None  # the share of their stations' own corrections that did

    def __str__(self) -> str:
        whose = f"{self.network} provider {self.provider}" if self.provider else self.network
        what = f"{self.element} of {whose}"
        if self.set_aside:
            return f"{what}: {self.set_aside:,} of {self.stations:,} set aside: {self.reason}"
        change = "" if self.offset is None else f"{self.offset:+.1f} F, "
        change += "" if self.factor is None else f"times {self.factor:.2f}, "
        return f"{what}: {self.stations:,} stations, {change}weight {self.weight:.2f}"


class Calibration:
    """Of the `others` among the stations of a comparison, whose rows `table` describes."""

    def __init__(
        self,
        element: Element,
        comparison: Comparison,
        table: pd.DataFrame,
        others: NDArray[np.bool_],
        record: Record | None,
        by_provider: bool = True,
    ) -> None:
        self.element, self.comparison, count = element, comparison, len(table)
        self._is_wind = element in BY_FACTOR
        self._history_trust: float | None = None
        self.values = comparison.stations.value.copy()
        self._bias = np.full(count, float(self._is_wind))  # an offset, or the share of the wind
        self.broken = np.zeros(count, bool)  # its provider is
        self._factor = np.ones(count)  # on the weight that it came with
        self._share = np.ones(count)  # of one vote, which a crowd around a reference station shares
        # Over water there is no shelter, and too few reference stations to calibrate by.
        others = others & comparison.group & ~np.isnan(comparison.departure)
        providers = providers_among(table, others) if by_provider and others.any() else []
        self._ratings = [(each, self._by_provider(each, record)) for each in providers]
        if record and (recorded := others & ~np.isnan(record.instrument)).any():
            self._by_station(record, np.flatnonzero(recorded))

    def records(self, rejection: NDArray, trust: float) -> list[ProviderRecord]:
        """Given the verdicts on the stations, and the trust that they earned."""
        records = []
        for (network, name, rows), (scatter, weight) in self._ratings:
            aside = [str(each) for each in rejection[rows] if each and each.fault in _OF_PROVIDERS]
            figures = {"scatter": scatter, "weight": weight * trust, "trust": trust}
            if self._history_trust is not None:
                figures["history_trust"] = self._history_trust
            new, old = self.values[rows].mean(), self.comparison.stations.value[rows].mean()
            if not (is_broken := self.broken[rows[0]]) and self.element in CALIBRATED:
                figures |= {"factor": new / (old or 1)} if self._is_wind else {"offset": new - old}
            record = ProviderRecord(
                network=network,
                provider=name,
                element=self.element.name,
                stations=len(rows),
                verdict="set aside" if is_broken else "calibrated",
                reason=mode(aside or [""]),
                set_aside=len(aside),
                **{key: round(float(figure), 3) for key, figure in figures.items()},
            )
            records.append(record)
        return records

    @property
    def quality(self) -> NDArray:
        """The weight that each instrument deserves. No gain takes it past a reference station."""
        given = self.comparison.stations.weight
        return np.minimum(given * self._factor, np.maximum(given, 1))

    @property
    def weight(self) -> NDArray:
        return self.quality * self._share

    def _without(self, bias: NDArray, rows: NDArray) -> NDArray:
        values = self.comparison.stations.value[rows]
        if not self._is_wind:
            return values - bias
        # A station that reads far more than its like is better exposed, not in a hurricane.
        most = self.comparison.expected[rows] + self.comparison.least_limit / 2
        return np.minimum(values / bias, np.fmax(values, most))

    @cached_property
    def _standard(self) -> float:
        """The reference stations' own scatter."""
        comparison = self.comparison
        judges = comparison.reference & comparison.group & ~np.isnan(comparison.departure)
        departure, spread = comparison.departure[judges], comparison.spread[judges]
        return max(_scatter(departure / spread, spread**-3.0), comparison.least_limit / 50)

    def _by_provider(self, provider: Provider, record: Record | None) -> tuple[float, float]:
        """Bring its stations to the reference's level, and weigh them by how well they then fit.

        The usual weight of its network stands as far as the reference cannot judge. Returns its
        scatter and its weight.
        """
        comparison, rows = self.comparison, provider.rows
        usual = _USUAL_WEIGHTS.get(provider.network.lower(), 1.0)
        spread, closest = comparison.spread[rows], comparison.closest[rows]
        alike = spread**-3.0
        self._share[rows] = 1 / (1 + np.bincount(closest, alike)[closest] - alike)
        votes = alike * self._share[rows]
        known = votes.sum() / (votes.sum() + _DAMPING)  # how far the reference can judge it at all
        departure, expected = comparison.departure[rows], comparison.expected[rows]
        most = comparison.least_limit / 2  # that an instrument is off, or scatters, and still works
        if self._is_wind:
            # No instrument adds a gale, and strong winds tell most of a shelter.
            say = votes * (1 - gross_error(departure.clip(0), comparison.limit[rows]))
            expected = expected.clip(1)
            excess = self._by_region(departure / expected, say * expected / expected.mean(), rows)
            self._bias[rows] = 1 + excess.clip(_LEAST_EXPOSURE - 1, known / 2)
        elif self.element in BY_OFFSET:
            departure = departure - (record.weather[rows] if record else 0)
            say = votes * (1 - gross_error(departure, comparison.limit[rows]))
            offset = self._by_region(departure, say, rows)
            self._bias[rows] = offset.clip(-most * known, most * known)
        if self.element in CALIBRATED:
            self.values[rows] = self._without(self._bias[rows], rows)

        scatter = _scatter((self.values[rows] - comparison.expected[rows]) / spread, votes)
        # About half of the variance of a reference station's departures is the interpolation's.
        measured = 1 / max(2 * (scatter / self._standard) ** 2 - 1, 1)
        weight = measured**known * usual ** (1 - known)
        # Where sites truly differ by much, an instrument's own error matters little.
        own = weight if self._is_wind else 1 / (1 + (1 / weight - 1) / spread**2)
        self._factor[rows] = own / usual
        self.broken[rows] = known > 0.5 and scatter > most
        return scatter, weight

    def _by_region(self, values: NDArray, say: NDArray, rows: NDArray) -> NDArray:
        """The mean, and each region's own: cloud hides the sun, and forests shelter the wind."""
        overall = (values * say).sum() / (say.sum() + _OVERALL_DAMPING)
        at, residual = self.comparison.stations[rows], values - overall
        for spacing_km in _REGIONS_KM:
            lattice = Lattice(spacing_km, self.comparison.grid)
            correct_level(*lattice.position(at.x, at.y), say, residual, _DAMPING, lattice.shape)
        share = 1 if self._is_wind else _instruments_share(self.comparison.spread[rows])
        return overall + share * (values - overall - residual)

    def _by_station(self, record: Record, rows: NDArray) -> None:
        """Move from the providers' biases to the stations' own, as far as that fits this hour."""
        comparison = self.comparison
        bias, spread, own = self._bias[rows], comparison.spread[rows], record.instrument[rows]
        if self._is_wind:  # on a ridge or in a gap, more wind than others have is the weather
            own = own.clip(_LEAST_EXPOSURE, np.maximum(bias, 1))
        else:  # a thermometer in the sun reads true under cloud, and a mended one at any time
            now = comparison.departure[rows] - record.weather[rows]
            margin = record.noise[rows]
            own = own.clip(np.fmin(now - margin, bias), np.fmax(now + margin, bias))
        share = record.confidence[rows] * _instruments_share(spread)
        step = share * (self._without(own, rows) - self.values[rows])
        miss = (self.values - comparison.expected - record.weather)[rows]
        trust = self._history_trust = np.clip(best_share(spread**-2.0, miss, miss + step), 0, 1)
        self.values[rows] += trust * step
        gain = 1 / bias + trust * share * (1 / own - 1 / bias) if self._is_wind else 1
        noise = gain * record.noise[rows] / spread
        self._factor[rows] *= noise_weight(noise, trust * record.confidence[rows])


def noise_weight(noise: NDArray, confidence: NDArray | float = 1.0) -> NDArray:
    """Against 1 for a station of the usual noise. Half of a station's error is its site's."""
    return 1 / (1 + confidence * ((noise / max(np.median(noise), 1e-3)) ** 2 - 1) / 2)


def _instruments_share(spread: NDArray) -> NDArray:
    """Of a departure that a provider's others lack. On rough ground, more is the site's climate."""
    return 1 / (1 + (spread - 1) ** 2 / 4)


def _scatter(misses: NDArray, say: NDArray) -> float:
    """A standard deviation from errors, without the gross ones."""
    sizes = np.abs(misses)
    return 1.25 * float(np.average(sizes.clip(0, 6 * np.median(sizes)), weights=say))
