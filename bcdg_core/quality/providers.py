"""Each provider against the reference stations, within one hour.

A provider's bias is read where a difference cannot well be real: at its stations that stand near a
reference station, at its height and on even ground. Its mountain sites have little say, and so keep
what sets them apart from the valleys' airports.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import BaseModel

from bcdg_core.analysis.lattice.splines import Lattice, correct_level
from bcdg_core.base.elements import Element
from bcdg_core.base.units import convert
from bcdg_core.quality.departures import BY_FACTOR, Comparison, Siting, robust_scatter
from bcdg_core.quality.identity import providers_of

FEWEST_STATIONS = 5
# Damping is in reference stations' worth of evidence: of no bias at all, then of no regional one.
_OVERALL_DAMPING = 0.5
_REGIONS_KM, _REGIONAL_DAMPING = (640.0, 160.0), 2.0
_TYPICAL_WIND_KT = 8.0
_EXPOSURES = (0.15, 3.0)

_BROKEN_OFFSET_F, _BROKEN_SCATTER_F = 10.0, 8.0  # for each unit of difficulty
_DEAD_EXPOSURE, _TELLING_WIND_KT = 0.08, 5.0
_FEWEST_IN_CELSIUS = 10


class ProviderRecord(BaseModel):
    """What became of one provider's reports of one element."""

    network: str
    provider: str  # empty for the stations that name none, or one with a handful of stations
    element: str
    stations: int
    verdict: Literal["calibrated", "set aside"]
    reason: str = ""  # why it, or some of its stations, was set aside
    set_aside: int = 0  # stations
    offset: float | None = None  # added to a temperature or dew point, on average
    factor: float | None = None  # on a wind
    scatter: float | None = None  # of calibrated reports, beside a reference station on a plain
    weight: float | None = None  # of a station with no other of its provider near; a METAR has 1

    def __str__(self) -> str:
        whose = f"{self.network} provider {self.provider}" if self.provider else self.network
        what = f"{self.element} of {whose}"
        if self.set_aside:
            return f"{what}: {self.set_aside:,} of {self.stations:,} set aside: {self.reason}"
        change = f"{self.offset:+.1f} F" if self.factor is None else f"times {self.factor:.2f}"
        return f"{what}: {self.stations:,} calibrated, {change}, weight {self.weight:.2f}"


@dataclass(frozen=True)
class Provider:
    network: str
    name: str
    rows: NDArray[np.intp]


def providers_among(table: pd.DataFrame, wanted: NDArray[np.bool_]) -> list[Provider]:
    """Those with enough stations to be judged. Smaller ones are pooled with the unnamed."""
    rows = np.flatnonzero(wanted)
    labels = pd.DataFrame({"network": table["network"], "name": providers_of(table)}).iloc[rows]
    sizes = labels.groupby(["network", "name"])["name"].transform("size")
    labels["name"] = labels["name"].where(sizes >= FEWEST_STATIONS, "")
    groups = sorted(labels.groupby(["network", "name"]).indices.items())
    return [
        Provider(network, name, rows[own])
        for (network, name), own in groups
        if len(own) >= FEWEST_STATIONS
    ]


def shares(comparison: Comparison) -> NDArray:
    """Each station's part of one vote, which those on even ground around one witness share."""
    alike = 1 / comparison.difficulty**3
    return 1 / (1 + np.bincount(comparison.witness, alike)[comparison.witness] - alike)


def regional_bias(
    element: Element, comparison: Comparison, sites: Siting, weight: NDArray | float = 1.0
) -> NDArray:
    """At each of a provider's stations, what it reads too high there, or the share of the wind."""
    evidence = weight * shares(comparison) / comparison.difficulty**2
    if element in BY_FACTOR:
        expected = comparison.expected.clip(1)
        excess = (comparison.value / expected).clip(0, _EXPOSURES[1] + 1) - 1
        exposure = 1 + _by_region(excess, evidence * expected / _TYPICAL_WIND_KT, sites)
        return exposure.clip(*_EXPOSURES)
    departure = comparison.departure
    usual = _weighted_median(departure, evidence)
    # Wide enough for a provider that mixes two kinds of station, and yet without its gross errors.
    margin = np.maximum(4, 3 * robust_scatter((departure - usual) / comparison.difficulty))
    margin *= comparison.difficulty
    return _by_region(departure.clip(usual - margin, usual + margin), evidence, sites)


def _by_region(values: NDArray, evidence: NDArray, sites: Siting) -> NDArray:
    residual = values - (values * evidence).sum() / (evidence.sum() + _OVERALL_DAMPING)
    for spacing_km in _REGIONS_KM:
        lattice = Lattice(spacing_km, sites.grid)
        position = lattice.position(sites.stations.x, sites.stations.y)
        correct_level(*position, evidence, residual, _REGIONAL_DAMPING, lattice.shape)
    return values - residual


def scatter_of(comparison: Comparison, weight: NDArray | float = 1.0) -> float:
    """The standard deviation of departures as it would be on a plain, without gross errors."""
    size = np.abs(comparison.departure) / comparison.difficulty
    evidence = weight / comparison.difficulty**2
    return 1.25 * float(np.average(size.clip(0, 6 * np.median(size)), weights=evidence))


def weight_from(scatter: float, reference_scatter: float) -> float:
    """The inverse of a station's error variance, against a reference station's.

    About half of the variance of a reference station's departures is the interpolation's.
    """
    interpolation = reference_scatter**2 / 2
    return interpolation / max(scatter**2 - interpolation, interpolation)


def broken_stations(element: Element, comparison: Comparison) -> tuple[NDArray[np.bool_], str]:
    """Which of a provider's stations are plainly broken, and how."""
    everyone = np.ones(len(comparison.value), bool)
    evidence = shares(comparison) / comparison.difficulty**2
    if element in BY_FACTOR:
        read, due = (
            np.average(v, weights=evidence) for v in (comparison.value, comparison.expected)
        )
        if due > _TELLING_WIND_KT and not _DEAD_EXPOSURE < read / due < _EXPOSURES[1]:
            return everyone, f"its network reads {read:.1f} kt where the reference has {due:.1f}"
        return ~everyone, ""
    if (celsius := _in_celsius(comparison)).any():
        return celsius, "it reads as Celsius, though labelled Fahrenheit"
    departure, difficulty = comparison.departure, comparison.difficulty
    usual = _weighted_median(departure, evidence)
    if robust_scatter((departure - usual) / difficulty) > _BROKEN_SCATTER_F:
        return everyone, "its network's reports bear no relation to the reference stations'"
    if abs(_weighted_median(departure / difficulty, evidence)) > _BROKEN_OFFSET_F:
        return everyone, f"its network reads {usual:+.0f} F from the reference stations"
    return ~everyone, ""


def _in_celsius(comparison: Comparison) -> NDArray[np.bool_]:
    """It takes a number of stations that fit closely: a cold valley can fit by chance."""
    gap = comparison.expected - convert(comparison.expected, "degF", "degC")
    miss = np.abs(convert(comparison.value, "degC", "degF") - comparison.expected)
    telling = gap > 8 * comparison.difficulty
    fitting = int((telling & (miss < 2 + 3 * comparison.difficulty)).sum())
    if fitting >= max(FEWEST_STATIONS - 1, 0.8 * telling.sum()):
        return ~telling | (comparison.departure < -gap / 2)
    some = fitting >= max(_FEWEST_IN_CELSIUS, 0.005 * telling.sum())
    return some & (miss < gap / 2)


def _weighted_median(values: NDArray, weight: NDArray) -> float:
    return float(np.quantile(values, 0.5, weights=weight, method="inverted_cdf"))
