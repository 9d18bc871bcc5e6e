"""One element's corrections and weights: first each station's own, then its provider's."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bcdg_core.base.elements import Element
from bcdg_core.base.settings.prepare import PrepareSettings
from bcdg_core.quality.departures import BY_FACTOR, Comparison, Siting
from bcdg_core.quality.providers import (
    FEWEST_STATIONS,
    Provider,
    ProviderRecord,
    broken_stations,
    regional_bias,
    scatter_of,
    shares,
    weight_from,
)
from bcdg_core.quality.records import Record

_INSTRUMENT_SCATTER_F, _SITE_SCATTER_F = 2.0, 0.7  # the latter for each unit of difficulty
_PEERS, _PEER_KM = 8, 10.0
_OWN_FACTORS = (0.33, 3.0)
_OWN_WEIGHTS = (0.02, 1.5)
_DEFAULT_WEIGHTS = PrepareSettings().network_weights
_FEWEST_TO_GAIN_WEIGHT = 50
_GROSS_F, _GROSS_F_BY_DIFFICULTY = 20.0, 8.0
_LEAST_SCATTER = 1.0  # of reference stations, in the element's unit: reports are rounded


@dataclass
class Calibration:
    """Of the rows of one table. It begins as none at all, and is filled in."""

    element: Element
    sites: Siting
    comparison: Comparison  # of the values as they were reported
    fault: NDArray  # why a row is not used, or ""

    def __post_init__(self) -> None:
        self._is_wind = self.element in BY_FACTOR
        self.bias = np.full(len(self.sites), float(self._is_wind))  # as `regional_bias` gives it
        self.weight = np.ones(len(self.sites))  # a factor on the weight that the row has

    def applied_to(self, values: NDArray) -> NDArray:
        if not self._is_wind:
            return self.element.clip(values - self.bias)
        # A station that reads far more than its like is better exposed, not in a hurricane.
        most = np.fmax(values, 2 * self.comparison.expected + 10)
        return self.element.clip(np.minimum(values / self.bias, most))

    def _set_aside_broken(self, provider: Provider) -> NDArray[np.intp]:
        """Set aside those of its stations that are plainly broken, and give their rows."""
        rows = self._comparable(provider.rows)
        if len(rows) < FEWEST_STATIONS:
            return rows[:0]
        broken, reason = broken_stations(self.element, self.comparison[rows])
        # Where most are broken, so are those that cannot be compared.
        rows = np.setdiff1d(provider.rows, rows[~broken]) if broken.mean() > 0.5 else rows[broken]
        rows = rows[~np.isnan(self.comparison.value[rows])]
        self.fault[rows] = reason
        return rows

    def by_station(self, record: Record, rows: NDArray, providers: list[Provider]) -> None:
        """Correct what sets each of these stations apart from its provider's others, hour by hour.

        Without `providers`, the record is against the station's neighbours already.
        """
        known = np.zeros(len(self.sites), bool)
        known[rows] = self.fault[rows] == ""
        known &= ~np.isnan(record.usual + self.comparison.value)
        if len(rows := rows[known[rows]]) < 2:
            return
        own = record.usual.copy()
        for provider in providers:
            if len(its := self._comparable(provider.rows[known[provider.rows]])) >= FEWEST_STATIONS:
                common = usual_bias(self.element, record, self.comparison, self.sites, its)
                own[its] = own[its] / common if self._is_wind else own[its] - common
        difficulty = np.nan_to_num(self.comparison.difficulty[rows], nan=1)
        confidence = record.confidence[rows]
        if self._is_wind:
            self._by_exposure(rows, 1 + confidence * (own[rows] - 1), difficulty)
            return
        bias = confidence * instrument_bias(own, rows, difficulty, self.sites)
        # A thermometer in the sun reads true under cloud, and a mended one at any time.
        now = self.comparison.departure[rows] - (record.usual - own)[rows]
        margin = np.maximum(record.noise[rows], 1)
        self.bias[rows] = bias.clip(np.fmin(now - margin, 0), np.fmax(now + margin, 0))
        self.weight[rows] = noise_weight(record.noise[rows] / difficulty, confidence)

    def _by_exposure(self, rows: NDArray, exposure: NDArray, difficulty: NDArray) -> None:
        # On a ridge or in a gap, more wind than others have is the weather.
        exposure = np.where(exposure > 1, exposure ** (1 / np.maximum(difficulty - 1, 1)), exposure)
        self.bias[rows] = exposure.clip(*_OWN_FACTORS)
        self.weight[rows] = exposure_weight(exposure)

    def by_provider(self, provider: Provider, reference: NDArray) -> ProviderRecord | None:
        """Bring its stations to the reference's level. None if too few can be compared."""
        broken = self._set_aside_broken(provider)
        record = ProviderRecord(
            network=provider.network,
            provider=provider.name,
            element=self.element.name,
            stations=np.count_nonzero(~np.isnan(self.comparison.value[provider.rows])),
            verdict="set aside",
            set_aside=len(broken),
            reason=self.fault[broken[0]] if len(broken) else "",
        )
        if len(rows := self._comparable(provider.rows)) < FEWEST_STATIONS:
            return record if len(broken) else None

        weight = self.weight[rows]
        bias = regional_bias(self.element, self._corrected(rows), self.sites[rows], weight)
        self.bias[rows] = self.bias[rows] * bias if self._is_wind else self.bias[rows] + bias
        calibrated = self._corrected(rows)
        scatter = scatter_of(calibrated, weight)
        judges = self._comparable(np.flatnonzero(reference))
        standard = scatter_of(self.comparison[judges]) if len(judges) else _LEAST_SCATTER
        worth = weight_from(scatter, max(standard, _LEAST_SCATTER))
        # Where sites truly differ by much, a thermometer's own error matters little.
        own = worth if self._is_wind else 1 / (1 + (1 / worth - 1) / calibrated.difficulty**2)
        # The measured weight takes the place of the network's default one.
        factor = own * shares(calibrated) / _DEFAULT_WEIGHTS.get(provider.network.lower(), 1)
        self.weight[rows] *= factor if len(rows) >= _FEWEST_TO_GAIN_WEIGHT else factor.clip(max=1)
        if not self._is_wind:
            self._without_gross_errors(rows, calibrated)
        change = {"factor": 1 / bias.mean()} if self._is_wind else {"offset": -bias.mean()}
        figures = change | {"scatter": scatter, "weight": worth}
        rounded = {name: round(float(figure), 3) for name, figure in figures.items()}
        return record.model_copy(update={"verdict": "calibrated", **rounded})

    def _without_gross_errors(self, rows: NDArray, calibrated: Comparison) -> None:
        """Beyond what a front or a storm's outflow can do, however many stations agree."""
        departure = calibrated.departure
        gross = np.abs(departure) > _GROSS_F + _GROSS_F_BY_DIFFICULTY * calibrated.difficulty
        self.fault[rows[gross]] = [
            f"{d:+.0f} F from the reference stations" for d in departure[gross]
        ]

    def _comparable(self, rows: NDArray) -> NDArray:
        """Over water there is no shelter, and too few witnesses to calibrate by."""
        known = ~np.isnan(self.comparison.departure[rows])
        return rows[known & self.sites.stations.on_land[rows] & (self.fault[rows] == "")]

    def _corrected(self, rows: NDArray) -> Comparison:
        return replace(self.comparison, value=self.applied_to(self.comparison.value))[rows]


def usual_bias(
    element: Element, record: Record, comparison: Comparison, sites: Siting, rows: NDArray
) -> NDArray:
    """The `regional_bias` of one provider's stations in an hour in which each reads as usual."""
    usual, comparison = record.usual[rows], comparison[rows]
    value = comparison.expected * usual if element in BY_FACTOR else comparison.expected + usual
    return regional_bias(element, replace(comparison, value=value), sites[rows])


def instrument_bias(usual: NDArray, rows: NDArray, difficulty: NDArray, sites: Siting) -> NDArray:
    """The part of these stations' usual departures that is not their site's climate.

    What close neighbours share is real, as a city's warm nights are. Of the rest, more is real on
    rough ground than on a plain.
    """
    distance, others = sites.neighbours(rows, rows, _PEERS)
    nearness = 1 / (1 + (distance / _PEER_KM) ** 2)
    site = _SITE_SCATTER_F * difficulty
    middle = np.median(usual[others], axis=1, keepdims=True)
    theirs = usual[others].clip(middle - 2 * site[:, None], middle + 2 * site[:, None])
    unshared = usual[rows] - (nearness * theirs).sum(axis=1) / (nearness.sum(axis=1) + 0.5)
    real = unshared * site**2 / (site**2 + _INSTRUMENT_SCATTER_F**2)
    return unshared - real.clip(-3 * site, 3 * site)


def exposure_weight(exposure: NDArray) -> NDArray:
    """The more of the wind a station misses, the more its calibration magnifies its errors."""
    return (exposure**2).clip(*_OWN_WEIGHTS)


def noise_weight(noise: NDArray, confidence: NDArray) -> NDArray:
    """Against 1 for a station of the usual noise."""
    usual = max(float(np.median(noise)), 0.3)
    variance = (1 + noise**2 / usual**2) / 2  # half of a station's error is its site's
    return (1 / (1 + confidence * (variance - 1))).clip(*_OWN_WEIGHTS)
