"""The one verdict: the probability that a report is wrong, and the reason if it is not used."""

from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis.stations import FULL_WEIGHT
from bcdg_core.base.elements import Element
from bcdg_core.quality import evidence
from bcdg_core.quality.departures import CONVINCING, TAIL, Comparison, gross_error
from bcdg_core.quality.identity import FEWEST_STATIONS

_SUSPECT = 0.35  # of the limit: no evidence rejects a smaller departure, or shows it as an extreme


class Fault(Enum):
    """Why a report is not used, in the words for its reason."""

    NO_POSITION = "no valid position"
    OFF_GRID = "off the grid"
    IMPOSSIBLE = "impossible value: not within {:g} to {:g}"
    NO_WEIGHT = "its weight is 0"
    REPEATED = "repeats another report at the same place"
    TWIN = "the same sensor as {}"
    FOLLOWS = "its {} was rejected"
    STUCK = "its sensor is stuck, since {}"
    JUMPED = "its sensor jumped and has not come back, since {}"
    DRIFTING = "its sensor is drifting, since {}"
    INDOOR = "its sensor seems to be indoors, since {}"
    CELSIUS = "it reads as Celsius, though labelled Fahrenheit"
    PROVIDER = "its network's reports bear no relation to the reference stations'"
    ABOVE = "{} above the analysis (limit {}), {}"
    BELOW = "{} below the analysis (limit {}), {}"


@dataclass(frozen=True, init=False)
class Rejection:
    fault: Fault
    details: tuple

    def __init__(self, fault: Fault, *details: Any) -> None:
        vars(self).update(fault=fault, details=details)

    def __str__(self) -> str:
        return self.fault.value.format(*self.details)


def departing(departure: float, limit: float, remark: str) -> Rejection:
    style = ".1f" if 1 <= limit < 1e4 else ".3g"  # a user's own variable may be of any size
    fault = Fault.ABOVE if departure > 0 else Fault.BELOW
    return Rejection(fault, format(abs(departure), style), format(limit, style), remark)


class Verdicts(NamedTuple):
    """For each station."""

    gross_error: NDArray  # the probability that it is wrong
    rejection: NDArray  # a `Rejection`, or None
    local: NDArray  # it is true of its own site only
    detail: NDArray  # from 0 to 1: how far it is an extreme that must show at its site


def judge(
    comparison: Comparison,
    points: pd.DataFrame,
    element: Element,
    kind: str,
    weight: NDArray,
    trust: NDArray,
    known: NDArray,
) -> Verdicts:
    """`weight` is what each station's provider deserves, and `known` holds a `Rejection` where its
    record or its provider is at fault. Even that gives way to a storm."""
    stations, count = comparison.stations, len(points)
    failed = known.astype(bool)
    among_all = comparison.among_all(weight * ~failed)
    # A model can explain an extreme, but may have missed one, and so never accuses a report.
    departure, unguided = among_all.departure, stations.value - among_all.unguided
    departure = np.where(np.abs(departure) < np.abs(unguided), departure, unguided)
    limit, from_reference = among_all.limit, np.abs(stations.value - comparison.unguided)
    size = np.fmax(np.abs(unguided), from_reference) / comparison.least_limit

    if element.orographic:  # a single reference gauge may have had the storm
        for each in (departure, unguided, size):
            each[comparison.reference] = 0

    rows = np.flatnonzero(size > _SUSPECT)
    about = rows, unguided[rows], limit[rows], (weight * trust)[rows]
    suspects = evidence.Suspects(element, kind, comparison, points, *about)
    own, around, total = np.zeros((3, count))
    if len(rows):
        own[rows] = evidence.cause(suspects) + evidence.last_hours(suspects)
        around[rows] = evidence.neighbours(suspects)
        total[rows] = own[rows] + around[rows] + evidence.source(suspects)
    vouched = own >= CONVINCING

    probability = np.nan_to_num(gross_error(departure, limit, total))
    probability[failed & ~(vouched & (np.abs(departure) > limit))] = 1
    probability[stations.trusted] = 0
    rejected, rejection = probability > 0.5, np.full(count, None)
    in_celsius = np.zeros(count, bool)
    in_celsius[rows] = suspects.in_celsius
    # A cold valley can fit by chance, so it takes several, and most of those that are rejected.
    in_celsius &= (in_celsius & rejected).sum() >= max(FEWEST_STATIONS, rejected.sum() / 2)
    for n in np.flatnonzero(rejected):
        allowed = limit[n] * np.exp(total[n] / TAIL)
        found = known[n] or departing(departure[n], allowed, "and too little speaks for it")
        rejection[n] = Rejection(Fault.CELSIUS) if in_celsius[n] else found

    if element.orographic:  # its finest passes draw a shower, as far as the gauges' weights go
        return Verdicts(probability, rejection, stations.local, stations.detail)

    # What is believed although the departure alone would not be is an extreme.
    extreme = ~rejected & (gross_error(unguided, limit, -CONVINCING * vouched) > 0.5)
    local = extreme & (around < CONVINCING)
    detail = np.where(local, 1, vouched * np.nan_to_num(size / _SUSPECT - 1).clip(0, 1))
    # A slight report is not taken at its word, unless others bear it out.
    company = weight * trust
    company[rows] += (suspects.agreeing * weight[suspects.witnesses]).sum(axis=1)
    detail *= np.where(stations.trusted, 1, np.minimum(company / FULL_WEIGHT, 1))
    return Verdicts(probability, rejection, local, detail)
