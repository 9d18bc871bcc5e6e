"""The regional part of an element: its slopes with the landscape, and the correction passes.

A lapse rate is known only over the heights at which there are stations. So it turns about their
mean height, and above the highest of them it gives way to one that the free air can have, and
the sun's heating of the valleys fades out. That depends on height alone, and so summits follow the
terrain as smoothly as valleys do.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.buddies import Buddies
from bcdg_core.analysis.lattice.passes import best_stiffness, correct, plan_passes
from bcdg_core.analysis.lattice.slopes import SLOPE_SPACINGS_KM, fit_slopes
from bcdg_core.analysis.lattice.splines import Lattice, Spline
from bcdg_core.analysis.preset import LatticeSettings
from bcdg_core.analysis.stations import Stations
from bcdg_core.grids import Grid
from bcdg_core.grids.landscape import ALTITUDE, HEIGHT, OWN_TERMS, ROUGHNESS, TERMS

_FINEST_GRIDLENGTHS = 1.9  # the grid could not show a finer pass
_TO_THE_SLOPES = LatticeSettings(first_spacing_km=8 * SLOPE_SPACINGS_KM[-1], damping=(0.01,) * 4)
# How far above the highest station a lapse rate holds, if it is fitted or if winds aloft give it.
_FITTED_HOLDS_KM, _GIVEN_HOLDS_KM = 0.1, 0.5
HEATED_KM = 1.5  # the depth above the stations in which their heating fades out
_ONE_AIR = (0.15, 0.3)  # the stations' median misfit, in usual scatters, from none of it to all


@dataclass(frozen=True)
class Fit:
    """The element is `level` plus, for each term of the landscape, its slope times the term."""

    level: Spline
    slopes: Spline
    profile: Spline
    """On the lattice of the slopes: the constant that turns the lapse rate about the stations'
    mean height; the altitude of their top; and what is added to the lapse rate above that, all
    the way and within `HEATED_KM`."""

    @classmethod
    def of_level(cls, level: Spline) -> Self:
        lattice = Lattice(SLOPE_SPACINGS_KM[0], level.lattice.grid)
        return cls(level, Spline.zero(lattice, len(TERMS)), Spline.zero(lattice, 4))

    def at(self, x: NDArray, y: NDArray, terms: NDArray) -> NDArray:
        return self.level.at(x, y)[:, 0] + _landscape(self.slopes, self.profile, x, y, terms)


def fit(stations: Stations, terms: NDArray, grid: Grid, settings: LatticeSettings) -> Fit:
    buddies = Buddies.of(stations, settings, grid.spacing_km)
    representative = settings.rough_weight ** terms[:, ROUGHNESS]
    weight = stations.weight * representative
    if "height" in settings.slopes and np.isfinite(stations.given_vce).any():
        slopes = _with_given_vce(buddies, terms, weight, grid)
        holds_km = _GIVEN_HOLDS_KM - terms[:, HEIGHT].clip(max=0)  # from the top of a valley
    else:
        slopes = fit_slopes(buddies, terms, weight, grid, checked=True)
        holds_km = np.full(len(stations), _FITTED_HOLDS_KM)
    heating = _heating(buddies, slopes, terms)
    slopes, profile = _up_to_the_summits(slopes, stations, settings, holds_km, heating)

    level = stations.value - _landscape(slopes, profile, stations.x, stations.y, terms)
    credibility = buddies.credibility(buddies.departure(level, stations.weight)) * representative
    finest_km = _FINEST_GRIDLENGTHS * grid.spacing_km
    passes = plan_passes(stations, credibility, grid, settings, finest_km)
    stiffness = best_stiffness(passes, level) if settings.adaptive else 1.0
    return Fit(correct(passes, level, stiffness), slopes, profile)


def vce_of(slopes: NDArray) -> NDArray:
    """Per metre."""
    return (slopes[:, ALTITUDE] + slopes[:, HEIGHT]) / 1000


def _landscape(slopes: Spline, profile: Spline, x: NDArray, y: NDArray, terms: NDArray) -> NDArray:
    constant, top, steeper, heated = profile.at(x, y).T
    above = np.maximum(terms[:, ALTITUDE] - top, 0)
    aloft = steeper * above + heated * np.minimum(above, HEATED_KM)
    return np.einsum("nk,nk->n", slopes.at(x, y), terms) + constant + aloft


def _heating(buddies: Buddies, slopes: Spline, terms: NDArray) -> NDArray | float:
    """At the slopes' nodes. Stations that one lapse rate explains exactly show no heated ground."""
    stations, settings = buddies.stations, buddies.settings
    if not (settings.heating and stations.sun.any()):
        return 0.0
    level = stations.value - np.einsum("nk,nk->n", slopes.at(stations.x, stations.y), terms)
    misfit = np.median(np.abs(buddies.departure(level, stations.weight))) / settings.scatter
    sun = _broadly(stations, stations.sun**2, np.ones(len(stations)), slopes.lattice.grid)
    return settings.heating * np.interp(misfit, _ONE_AIR, (0, 1)) * sun.nodes[..., 0]


def _up_to_the_summits(
    slopes: Spline,
    stations: Stations,
    settings: LatticeSettings,
    holds_km: NDArray,
    heating: NDArray | float,
) -> tuple[Spline, Spline]:
    """The slopes with the whole lapse rate on the altitude, and `Fit.profile`."""
    lattice = slopes.lattice
    if "height" not in settings.slopes:
        return slopes, Spline.zero(lattice, 4)
    altitude = stations.height / 1000
    ground = _broadly(stations, altitude, np.ones(len(stations)), lattice.grid)
    rise = altitude - ground.at(stations.x, stations.y)[:, 0]
    x, y = lattice.position(stations.x, stations.y)
    highest = np.full(lattice.shape, holds_km.min(), np.float32)
    np.maximum.at(highest, (y.astype(int) + 1, x.astype(int) + 1), rise + holds_km)

    domain, regional = slopes.nodes[0, 0, ALTITUDE], slopes.nodes[..., HEIGHT]
    # The range widens to the whole domain's lapse rate, unless that has the wrong sign.
    low, high = settings.summit_vce
    sound = np.clip(domain, -np.inf if low < 0 else 0, np.inf if high > 0 else 0)
    vce, mean = domain + regional, ground.nodes[..., 0]
    aloft = vce.clip(min(low, sound), max(high, sound))
    heated = -np.minimum(heating / HEATED_KM, aloft - low).clip(0)
    profile = np.dstack([-regional * mean, mean + highest, aloft - vce, heated])
    nodes = slopes.nodes.copy()
    nodes[..., ALTITUDE], nodes[..., HEIGHT] = vce, 0
    return Spline(lattice, nodes), Spline(lattice, profile.astype(np.float32))


def _with_given_vce(buddies: Buddies, terms: NDArray, weight: NDArray, grid: Grid) -> Spline:
    """The change with height comes with the reports, so only the surroundings' are fitted."""
    stations, settings = buddies.stations, buddies.settings
    known = np.isfinite(stations.given_vce)
    # A plain's station measures the steep change of the lowest air, which no mountain should get.
    relevance = 0.05 + terms[known, ROUGHNESS].clip(0) ** 2
    vce = _broadly(stations[known], stations.given_vce[known] * 1000, relevance, grid)
    levelled = stations.value - vce.at(stations.x, stations.y)[:, 0] * terms[:, HEIGHT]
    others = {name: each for name, each in settings.slopes.items() if name not in TERMS[:OWN_TERMS]}
    rest = replace(
        buddies,
        stations=replace(stations, value=levelled),
        settings=settings.model_copy(update={"slopes": others}),
    )
    slopes = fit_slopes(rest, terms, weight, grid, checked=True)
    slopes.nodes[..., HEIGHT] = vce.nodes[..., 0]
    return slopes


def _broadly(stations: Stations, values: NDArray, weight: NDArray, grid: Grid) -> Spline:
    return correct(plan_passes(stations, weight, grid, _TO_THE_SLOPES, finest_km=0), values)
