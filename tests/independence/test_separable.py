from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sdmc
from sdmc.independence import model_checks
from sdmc.independence.kernel import criterion, optimise
from sdmc.independence.kernel.families import Family
from sdmc.studies.independence import analyses, dgps
from tests.helpers import draws_without_error, quick_jit
from tests.reference import independence as literal


def market(n, shares=(0.4, 0.6), curvature=1.0):
    prices, w = np.random.default_rng(0).random((2, n, len(shares)))
    return prices + 1, (np.array(shares) / (prices + 1 - w)) ** (1 / curvature)


def shocks(prices, quantities, theta):
    return prices - np.array([theta, 1 - theta]) / quantities


DEMAND = {"bounds": [(0, 1)], "n_resamples": 100}


def test_estimate_agrees_with_a_fine_grid_search():
    p, y = market(200)
    fit = sdmc.fit_separable(sdmc.quasilinear_demand, p, y, **DEMAND)
    grid = np.r_[np.linspace(0.01, 0.99, 50), fit.theta[0] + np.linspace(-0.005, 0.005, 21)]
    values = [literal.cvm(p, shocks(p, y, theta), "cf") for theta in grid]
    assert fit.converged
    assert fit.theta[0] == pytest.approx(grid[np.argmin(values)], abs=1e-4)
    assert fit.criterion == pytest.approx(min(values), rel=1e-4)
    np.testing.assert_allclose(fit.w, shocks(p, y, fit.theta[0]))
    assert fit.confidence_interval[0, 0] < fit.theta[0] < fit.confidence_interval[0, 1]
    assert fit.bootstrap_estimates.shape == (100, 1)
    draws_without_error(fit)


def test_specification_test_keeps_the_true_model_and_warns_on_a_bound():
    p, y = market(200)
    result = sdmc.specification_test(sdmc.quasilinear_demand, p, y, **DEMAND)
    assert not result.reject
    assert result.to_dict()["fit"]["theta"] == result.theta.tolist()
    draws_without_error(result)
    with pytest.warns(sdmc.SdmcWarning, match="on its lower bound"):
        wrong = sdmc.specification_test(
            sdmc.quasilinear_demand, p, y, **DEMAND | {"bounds": [(0.7, 0.9)]}
        )
    assert wrong.reject


def test_cdf_family_searches_without_gradients():
    p, y = market(60)
    fit = sdmc.fit_separable(sdmc.quasilinear_demand, p, y, family="cdf", **DEMAND)
    values = [literal.cvm(p, shocks(p, y, theta), "cdf") for theta in np.linspace(0, 1, 101)]
    assert fit.criterion == pytest.approx(literal.cvm(p, fit.w, "cdf"))
    assert fit.criterion < 1.02 * min(values)


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("ranks", [None, (32, 56)])
def test_recentred_statistic_is_the_distance_between_the_two_processes(ranks):
    p, y = market(150)
    rows = np.random.default_rng(1).integers(150, size=150)
    x = literal.transform(p, "cf")
    w, w_star = (
        literal.transform(shocks(p, y, 0.4), "cf"),
        literal.transform(shocks(p, y, 0.45)[rows], "cf"),
    )
    model = criterion.Model(sdmc.quasilinear_demand, Family("cf", True), ranks)

    @quick_jit
    def run(w, w_star):
        side, _ = criterion.x_side(model, criterion.ModelData(p, y, None))
        return criterion.recentred(model, side, criterion.basis_at(model, w), rows, w_star, w)

    star, own = (x[rows], w_star), (x, w)
    expected = sum(
        c * literal.inner(a, b, "cf")
        for c, a, b in [(1, star, star), (-2, star, own), (1, own, own)]
    )
    assert run(w, w_star) == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_three_parameters_are_recovered():
    settings = {"tests": ["mgf"], "standardize": [], "n_resamples": 0, "alpha": 0.05}
    analyse = partial(analyses.estimates, measures=["theta1", "theta2", "theta3"], **settings)
    generate = partial(dgps.market, theta=[0.2, 0.3, 0.4])
    summary = sdmc.simulate(generate, analyse, {"n": [100]}, replications=30).summary
    assert (np.abs(summary.estimate - [0.2, 0.3, 0.4]) < 3.5 * summary.se + 0.01).all()
    assert summary.se.max() < 0.02


@pytest.mark.parametrize(
    ("rho", "cause"),
    [
        (lambda x, y, theta: np.log(y - theta[0] * x), "cannot trace"),
        (lambda x, y, theta: y if theta[0] > 0 else x, "cannot trace"),
        (lambda x, y, theta: jnp.sum(y - theta[0] * x), r"shape \(30,\) or"),
        (lambda x, y, theta: y[:, None] - theta[0] * x, r"returns shape \(30, 30\)"),
        (lambda x, y, theta: jnp.cumsum(y) - theta[0] * x, "order of the rows"),
        (lambda x, y, theta: jnp.log(y - 9 - theta[0]), "NaN"),
        (lambda x, y, theta: y - theta[0], "flat"),
    ],
)
def test_a_faulty_rho_is_explained(rho, cause):
    x, y = np.random.default_rng(0).normal(size=(2, 30))
    with pytest.raises(sdmc.InputError, match=cause):
        sdmc.fit_separable(rho, x, y, bounds=[(0, 1)])
    assert not jax.config.jax_enable_x64


def test_the_flat_parameter_or_combination_is_named():
    varying = np.arange(1.0, 6)
    with pytest.raises(sdmc.InputError, match=r"flat in theta\[1\],"):
        model_checks.refuse_flat(np.array([varying, np.ones(5)]), np.eye(2))
    with pytest.raises(sdmc.InputError, match=r"combination of theta\[0\] and theta\[1\]"):
        model_checks.refuse_flat(np.array([varying, varying]), np.ones((2, 2)))


def test_optimiser_uses_a_models_own_reverse_rule(float64):
    square = jax.custom_vjp(lambda z: z**2)
    square.defvjp(lambda z: (z**2, z), lambda z, slope: (2 * z * slope,))
    found = quick_jit(lambda z: optimise.lbfgs(lambda z: square(z[0] - 3), z, 1e-8))(np.zeros(1))
    assert found.converged
    assert found.point[0] == pytest.approx(3)


@pytest.mark.parametrize("function", [sdmc.fit_separable, sdmc.specification_test])
def test_an_outside_array_is_refused_even_if_its_coefficient_is_zero_at_the_centre(function):
    x, z, w = np.random.default_rng(0).normal(size=(3, 60))
    with pytest.raises(sdmc.InputError, match="depends on the order of the rows"):
        function(lambda x, y, t: y - t[0] * x - t[1] * z, x, x + z + w, bounds=[(-5, 5)] * 2)
