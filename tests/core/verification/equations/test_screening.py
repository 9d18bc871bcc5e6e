import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bcdg_core.verification.equations.screening import screen


def least_squares(predictors, predictands):
    design = np.column_stack([np.ones(len(predictors)), predictors])
    solution = np.linalg.lstsq(design, predictands)[0]
    return solution, ((predictands - design @ solution) ** 2).sum(axis=0)


def screen_by_refitting(predictors, predictands, max_predictors, min_gain, nonnegative):
    """The definition, slowly: fit every candidate afresh at every step."""
    total = left = ((predictands - predictands.mean(axis=0)) ** 2).sum(axis=0)
    chosen = []
    while len(chosen) < max_predictors:
        candidates = []
        for column in sorted(set(range(predictors.shape[1])) - set(chosen)):
            solution, squares = least_squares(predictors[:, [*chosen, column]], predictands)
            if not nonnegative or (solution[1:] >= 0).all():
                candidates.append((((left - squares) / total).max(), column, squares))
        if not candidates or max(candidates)[0] < min_gain:
            break
        _, column, left = max(candidates)
        chosen.append(column)
    return tuple(chosen)


def test_planted_predictors_are_recovered_for_each_of_three_predictands():
    random = np.random.default_rng(1)
    x = random.normal(size=(2000, 60))
    y = np.column_stack([3 * x[:, 7] - 2 * x[:, 41], 5 + x[:, 12], 0.01 * x[:, 59]])
    y += random.normal(size=y.shape) * [0.5, 0.2, 0.002]

    fit = screen(x, y, max_predictors=9, min_gain=0.005)

    assert sorted(fit.chosen) == [7, 12, 41, 59]
    assert fit.coefficients[0, fit.chosen.index(41)] == pytest.approx(-2, abs=0.05)
    assert fit.constants[1] == pytest.approx(5, abs=0.02)


def test_equations_agree_with_lstsq_on_correlated_predictors_of_unlike_sizes():
    random = np.random.default_rng(2)
    x = random.normal(size=(500, 12)) @ random.normal(size=(12, 12))
    y = x @ random.normal(size=(12, 3)) + random.normal(size=(500, 3))
    x = x * np.logspace(-4, 3, 12) + np.logspace(-3, 5, 12)

    fit = screen(x, y, max_predictors=9, min_gain=0)

    solution, squares = least_squares(x[:, fit.chosen], y)
    assert len(fit.chosen) == 9
    np.testing.assert_allclose(fit.coefficients, solution[1:].T, rtol=1e-6)
    np.testing.assert_allclose(fit.constants, solution[0], rtol=1e-6)
    np.testing.assert_allclose(fit.reduction_of_variance, 1 - squares / (500 * y.var(axis=0)))
    np.testing.assert_allclose(fit.standard_error, np.sqrt(squares / 490))
    fitted = x[:, fit.chosen] @ fit.coefficients.T + fit.constants
    np.testing.assert_allclose(((fitted - y) ** 2).sum(axis=0), squares)


@given(seed=st.integers(0, 10_000), predictands=st.integers(1, 3), nonnegative=st.booleans())
def test_choices_are_those_of_refitting_every_candidate(seed, predictands, nonnegative):
    random = np.random.default_rng(seed)
    x = random.normal(size=(80, 8)) + random.normal(size=(80, 1))
    y = x @ random.normal(0.5, size=(8, predictands)) + random.normal(size=(80, predictands))

    fit = screen(x, y, max_predictors=5, min_gain=0.01, nonnegative=nonnegative)

    assert fit.chosen == screen_by_refitting(x, y, 5, 0.01, nonnegative)


def test_constant_and_duplicated_predictors_are_never_chosen():
    random = np.random.default_rng(3)
    knots = random.normal(10, 5, 300)
    x = np.column_stack([np.full(300, 0.1), knots, knots, (knots * 0.5144).round(2)])

    fit = screen(x, 2 * knots + random.normal(size=300), max_predictors=4, min_gain=0)

    assert fit.chosen == (1,)
    assert fit.constant == (0,)
    assert fit.duplicates == {2: 1, 3: 1}


def test_a_constant_predictand_is_forecast_as_itself():
    x = np.random.default_rng(4).normal(size=(50, 3))

    fit = screen(x, np.full(50, 7.3), max_predictors=3, min_gain=0)

    assert fit.chosen == ()
    assert fit.reduction_of_variance == [0]
    assert fit.constants == [7.3]
