"""The empirical-likelihood solver, beside CVXPY and statsmodels, and the other small parts."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sdmc
from sdmc import kernels
from tests.helpers import quick_jit

pytestmark = pytest.mark.usefixtures("float64")
RNG, KEY = np.random.default_rng(0), jax.random.key(0)
M = RNG.normal(0.1, 1, (60, 5))
CASES = {
    "inequalities": (M, (), None),
    "mixed and weighted": (M, (1, 3), RNG.uniform(0.2, 3, 60)),
    "collinear": (np.c_[M, 2 * M[:, 0], M[:, 1] + M[:, 2], -M[:, 3], 0 * M[:, 0]], (1, 2, 6), None),
    "more moments than rows": (RNG.normal(-0.4, 1, (20, 45)), (), None),
}


def solve(moments, equalities=(), weights=None):
    run = quick_jit(
        lambda m: kernels.empirical_likelihood(m, equalities=equalities, weights=weights)
    )
    return jax.device_get(run(moments))


@pytest.mark.parametrize("case", CASES)
def test_the_solver_equals_cvxpy(case):
    import cvxpy as cp

    m, equalities, weights = CASES[case]
    found, w = solve(*CASES[case]), np.ones(len(m)) if weights is None else weights / weights.mean()
    p = cp.Variable(len(m))
    constraints = [m.T @ p <= 0, cp.sum(p) == 1, *(m[:, j] @ p == 0 for j in equalities)]
    cp.Problem(cp.Maximize(w @ cp.log(p)), constraints).solve(cp.CLARABEL)
    assert not found["failed"]
    assert found["log_ratio"] > 0
    np.testing.assert_allclose(found["weights"], p.value, rtol=1e-3)
    assert found["log_ratio"] == pytest.approx(-2 * w @ np.log(len(m) * p.value / w), abs=1e-5)
    np.testing.assert_allclose(found["weights"], w / len(m) / (1 + m @ found["multipliers"]), 1e-6)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_equalities_are_statsmodels_in_any_units():
    from statsmodels.emplike.descriptive import DescStatMV

    ratio, _, weights = DescStatMV(M).mv_test_mean(np.zeros(5), return_weights=True)
    found = solve(M[::-1] * [1e-9, 1, 1e9, 3, 5], range(5))
    assert found["log_ratio"] == pytest.approx(ratio)
    np.testing.assert_allclose(found["weights"][::-1], weights.ravel(), rtol=1e-6)


def test_it_is_feasible_exactly_when_a_linear_program_says_so():
    from scipy.optimize import linprog

    many = np.random.default_rng(1).normal(0.15, 1, (200, 12, 9))
    found = jax.device_get(quick_jit(jax.vmap(kernels.empirical_likelihood))(many))
    feasible = [linprog(np.zeros(12), m.T, np.zeros(9), bounds=(1, None)).success for m in many]
    assert 20 < sum(feasible) < 180
    np.testing.assert_array_equal(~found["failed"], feasible)
    np.testing.assert_array_equal(found["infeasible"], found["failed"])


def test_a_failure_gives_no_numbers():
    only_on_the_edge = np.c_[[0, 0, 1.0, 0], [1, -2, 0, 1]]
    found = solve(only_on_the_edge)
    assert (found["infeasible"], found["log_ratio"]) == (True, np.inf)
    assert np.isnan(found["weights"]).all()
    assert solve(only_on_the_edge * [np.nan, 1])["failed"]
    with pytest.raises(sdmc.InputError, match="equalities"):
        solve(M, [5])


@pytest.mark.parametrize(("scheme", "mean"), [("bootstrap", 1), ("signs", 0), ("normal", 0)])
def test_resampling_weights(scheme, mean):
    few, many = (kernels.resampling_weights(KEY, 50, count, scheme=scheme) for count in (3, 400))
    np.testing.assert_array_equal(few, many[:3])
    assert (many.shape, many.dtype) == ((400, 50), jnp.float64)
    assert [many.mean(), many.var()] == pytest.approx([mean, 1], abs=0.06)


def test_decide_counts_ties_and_fails_on_nan():
    found = kernels.decide(17.0, jnp.arange(19.0), 0.15)
    assert (found["pvalue"], found["reject"]) == (pytest.approx(0.15), True)
    assert kernels.decide(jnp.nan, jnp.arange(19.0), 0.05)["failed"]
