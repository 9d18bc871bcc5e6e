"""How the element changes with the landscape: VCE, widened to more terms than height.

The evidence is how each station differs from its closest neighbours, in value and in landscape. It
gives the slopes of the whole domain first, which two passes then correct by region and locality.
"""

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.buddies import Buddies
from bcdg_core.analysis.lattice.splines import Lattice, Spline, correct_slopes
from bcdg_core.analysis.preset import LatticeSettings
from bcdg_core.base.compiled import kernel
from bcdg_core.grids import Grid
from bcdg_core.grids.landscape import ALTITUDE, HEIGHT, TERMS

SLOPE_SPACINGS_KM = (640.0, 160.0)
_ROBUST_ROUNDS = 4
_GRADIENT_DAMPING = 1e4
_NOISY = 3.0  # usual scatters. Misfits well beyond any weather's hold the local slopes back


def fit_slopes(
    buddies: Buddies, terms: NDArray, weight: NDArray, grid: Grid, *, checked: bool = False
) -> Spline:
    """One field for each of `TERMS`: the change of the element per unit of the term.

    Until reports are `checked`, one that stands out must not bend the slopes to excuse itself.
    Afterwards it is the best evidence of a ridge's or a valley's own air.
    """
    stations, settings = buddies.stations, buddies.settings
    lattices = [Lattice(spacing_km, grid) for spacing_km in SLOPE_SPACINGS_KM]
    corrections = [Spline.zero(lattice, len(TERMS)) for lattice in lattices]
    if not settings.slopes:
        return corrections[-1]
    local = [TERMS.index(name) for name in settings.slopes]
    # Across the domain, height counts from the sea. A local slope turns about the region's own
    # height instead, or its small changes from place to place would be multiplied by a plateau's.
    overall = [ALTITUDE if term == HEIGHT else term for term in local]

    columns = np.column_stack([stations.value, stations.x, stations.y, terms[:, overall]])
    differences = buddies.differences(columns, weight)
    domain, misfit = _domain_slopes(differences, weight, settings)
    if not checked:
        weight = weight * buddies.credibility(misfit)
    noisiness = max(1.0, np.average(np.abs(misfit), weights=weight) / settings.scatter - _NOISY)
    evidence = np.ascontiguousarray(differences[:, 3:])
    for step, (lattice, correction) in enumerate(zip(lattices, corrections, strict=True), 1):
        damping = noisiness**2 * np.array(
            [slope.damping[step] for slope in settings.slopes.values()]
        )
        position = lattice.position(stations.x, stations.y)
        correction.nodes[..., local] = correct_slopes(
            *position, weight, misfit, evidence, damping, lattice.shape
        )
    slopes = reduce(Spline.plus, corrections)
    slopes.nodes[..., overall] += domain.astype(np.float32)
    for term, whole, slope in zip(local, overall, settings.slopes.values(), strict=True):
        if slope.least is not None:
            counted = slopes.nodes[0, 0, whole] * (whole != term)
            slopes.nodes[..., term] = slopes.nodes[..., term].clip(slope.least - counted)
    return slopes


def _domain_slopes(
    differences: NDArray, weight: NDArray, settings: LatticeSettings
) -> tuple[NDArray, NDArray]:
    """A robust ridge regression of the first column on the rest, and what it leaves unexplained.

    The horizontal gradient is fitted too, so that it is not taken for the landscape's effect. The
    ridge pulls towards the usual slopes, but less as the fit gets closer, so an exact lapse rate is
    recovered exactly.
    """
    usual = np.array([0.0, 0.0, *(slope.usual for slope in settings.slopes.values())])
    damping = np.array([_GRADIENT_DAMPING] * 2 + [s.damping[0] for s in settings.slopes.values()])
    fit_is_telling = len(differences) >= len(usual)  # a handful of stations fits anything
    series = np.ascontiguousarray(differences.T)  # so that sums over stations vectorise

    def misfit_of(slopes: NDArray) -> NDArray:
        return np.einsum("kn,k->n", series, np.append(1, -slopes))

    misfit = misfit_of(usual)
    for _ in range(_ROBUST_ROUNDS):
        size = np.abs(misfit)
        spread = max((size * weight).sum() / weight.sum(), settings.scatter / 1000)
        moments = _moments(series, weight / np.maximum(1, size / (1.5 * spread)))
        penalty = damping * ((spread / settings.scatter) ** 2 if fit_is_telling else 1.0)
        slopes = np.linalg.solve(
            moments[1:, 1:] + np.diag(penalty), moments[0, 1:] + penalty * usual
        )
        misfit = misfit_of(slopes)
    return slopes[2:], misfit


@kernel
def _moments(series: NDArray, weight: NDArray) -> NDArray:
    """The weighted sums of products. BLAS's would depend on its number of threads."""
    moments = np.empty((len(series), len(series)))
    for a in range(len(series)):
        for b in range(a + 1):
            total = 0.0
            for n in range(len(weight)):
                total += weight[n] * series[a, n] * series[b, n]
            moments[a, b] = moments[b, a] = total
    return moments
