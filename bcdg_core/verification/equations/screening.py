"""Forward screening regression: take the predictor that explains most of what is left; repeat."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

# A predictor with less of its variance left unexplained by the chosen ones than this is their
# copy but for rounding, and would enter with huge coefficients that cancel.
_LEAST_OWN_VARIANCE = 1e-5


@dataclass(frozen=True)
class Regression:
    """Least-squares equations for one or more predictands that share their predictors."""

    chosen: tuple[int, ...]  # the predictors' columns, in the order of choice
    constants: NDArray  # [predictand]
    coefficients: NDArray  # [predictand, chosen predictor]
    predictor_means: NDArray  # [chosen predictor]
    means: NDArray  # [predictand]
    reduction_of_variance: NDArray  # [predictand], 0 to 1
    standard_error: NDArray  # [predictand]
    cases: int
    constant: tuple[int, ...]  # columns that never vary
    duplicates: dict[int, int]  # column: the earlier column that it repeats, in any unit


def screen(
    predictors: ArrayLike,
    predictands: ArrayLike,
    *,
    max_predictors: int,
    min_gain: float,
    nonnegative: bool = False,
) -> Regression:
    """Screen finite `predictors` [case, column] for `predictands` [case] or [case, predictand].

    Screening stops when no predictor adds `min_gain` (0.005 is 0.5%) to the reduction of variance
    of any one predictand. It passes over constant and duplicated predictors and, if `nonnegative`,
    over those that would make a coefficient negative.
    """
    offered = np.shape(predictors)[1]
    sample = np.column_stack([predictors, predictands]).astype(float, copy=False)
    means, spreads, swept = _correlations(sample)
    duplicates = _duplicates(swept[:offered, :offered])
    swept[list(duplicates)] = 0
    chosen: list[int] = []
    while len(chosen) < min(max_predictors, offered, len(sample) - 2):
        gains = _gains(swept, offered, chosen, nonnegative)
        best = int(gains.argmax())
        if gains[best] <= 0 or gains[best] < min_gain:
            break
        _sweep(swept, best)
        chosen.append(best)

    coefficients = swept[chosen, offered:].T * spreads[offered:, None] / spreads[chosen]
    unexplained = swept.diagonal()[offered:].clip(0, 1)
    freedom = max(len(sample) - len(chosen) - 1, 1)
    return Regression(
        chosen=tuple(chosen),
        constants=means[offered:] - coefficients @ means[chosen],
        coefficients=coefficients,
        predictor_means=means[chosen],
        means=means[offered:],
        reduction_of_variance=np.where(spreads[offered:] > 0, 1 - unexplained, 0.0),
        standard_error=spreads[offered:] * np.sqrt(unexplained / freedom),
        cases=len(sample),
        constant=tuple(np.flatnonzero(spreads[:offered] == 0).tolist()),
        duplicates=duplicates,
    )


def _correlations(sample: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Each column's mean and root sum of squares about it, and their correlations.

    Overwrites `sample`. A constant column correlates with nothing, not even itself.
    """
    # Taking off the first case first leaves a constant column exactly zero.
    first = sample[0].copy()
    sample -= first
    shifts = sample.mean(axis=0)
    sample -= shifts
    products = sample.T @ sample
    spreads = np.sqrt(products.diagonal())
    scales = np.where(spreads > 0, spreads, 1.0)
    return first + shifts, spreads, products / np.outer(scales, scales)


def _duplicates(correlations: NDArray) -> dict[int, int]:
    alike = correlations**2 > 1 - _LEAST_OWN_VARIANCE
    repeats = np.flatnonzero(np.count_nonzero(alike, axis=1) > 1).tolist()
    firsts = {column: int(alike[column].argmax()) for column in repeats}
    return {column: first for column, first in firsts.items() if first != column}


def _gains(swept: NDArray, offered: int, chosen: list[int], nonnegative: bool) -> NDArray:
    """The most that each predictor would add to one predictand's reduction of variance."""
    own_variance = swept.diagonal()[:offered]
    allowed = own_variance > _LEAST_OWN_VARIANCE
    allowed[chosen] = False
    shared = swept[:offered, offered:]
    entering = shared / np.maximum(own_variance, _LEAST_OWN_VARIANCE)[:, None]
    if nonnegative:
        adjusted = shared[chosen, None, :] - swept[chosen, :offered, None] * entering
        allowed &= (entering >= 0).all(axis=1) & (adjusted >= 0).all(axis=(0, 2))
    return (shared * entering).max(axis=1) * allowed


def _sweep(swept: NDArray, pivot: int) -> None:
    """One Gauss-Jordan step, in place.

    Afterwards the rows of the pivots so far hold each other column's coefficients on them, and the
    other rows hold the covariances of what those leave unexplained.
    """
    row = swept[pivot] / swept[pivot, pivot]
    swept -= swept[:, pivot, None] * row
    swept[pivot] = row
