"""The three questions against their definitions, through the public functions and the kernels."""

import jax
import numpy as np
import pytest
from scipy.stats import norm

import sdmc
from sdmc.inequality.kernel import errors, lorenz
from sdmc.inequality.kernel.distribution import compared
from sdmc.inference.bootstraps import ROW_BOOTSTRAP
from sdmc.sampling.rows import TwoColumns
from tests.reference import inequality as literal

RNG = np.random.default_rng(0)
X, Y = RNG.lognormal(0.3, 0.5, 150), RNG.lognormal(0, 0.8, 170)
WX, WY = RNG.uniform(1, 2, 150), RNG.uniform(1, 2, 170)
APART = {"paired": False, "weights": (WX, WY), "n_resamples": 199}
QUESTIONS = {
    "lorenz": sdmc.lorenz_test,
    "quantile_differences": sdmc.quantile_differences,
    "almost_dominance": sdmc.almost_dominance_test,
}


def lorenz_scores(values, weights, grid):
    def estimate(w):
        return np.append(literal.lorenz(values, w, grid), literal.gini(values, w))

    return literal.group_scores(estimate, weights)


@pytest.mark.parametrize("decimals", [12, 1])
def test_lorenz_curves_ginis_and_their_errors(decimals):
    x, y = X.round(decimals), Y.round(decimals)
    found = sdmc.lorenz_test(x, y, **APART)
    curves = literal.lorenz(x, WX, found.grid), literal.lorenz(y, WY, found.grid)
    np.testing.assert_allclose(found.curves, curves, atol=1e-12)
    np.testing.assert_allclose(found.difference, curves[1] - curves[0], atol=1e-12)
    assert found.gini == pytest.approx((literal.gini(x, WX), literal.gini(y, WY)))
    parts = np.vstack([lorenz_scores(*own, found.grid) for own in ((x, WX), (y, WY))])
    np.testing.assert_allclose(
        [*found.standard_error, found.gini_standard_error], np.linalg.norm(parts, axis=0), atol=1e-8
    )


def test_the_lorenz_statistic():
    found = sdmc.lorenz_test(Y, X, **APART | {"weights": (WY, WX)})
    assert found.statistic > 1
    assert found.statistic == pytest.approx(literal.lorenz_statistic(Y, WY, X, WX, found.grid))


def test_the_errors_of_pairs_under_replicate_weights():
    x, y = X, X**0.8 * Y[:150] ** 0.2
    bootstrap_weights = np.where(np.random.default_rng(1).random((150, 40)) < 0.5, 1.5, 0.5)
    survey = sdmc.Survey(
        weights=WX,
        replicate_weights=WX[:, None] * bootstrap_weights,
        replicate_type="fay",
        fay_rho=0.5,
    )
    found = sdmc.lorenz_test(x, y, paired=True, design=survey)
    parts = lorenz_scores(y, WX, found.grid) - lorenz_scores(x, WX, found.grid)
    moved = (bootstrap_weights * WX.sum() / (WX @ bootstrap_weights) - 1).T @ parts
    expected = np.sqrt(np.sum(moved**2, axis=0) / (40 * 0.5**2))
    np.testing.assert_allclose(found.standard_error, expected[:-1], atol=1e-8)


@pytest.mark.parametrize("block", [2048, 64])
def test_a_resample_adds_up_the_contributions_in_blocks_of_any_size(block, monkeypatch):
    monkeypatch.setattr(errors, "_BLOCK", block)
    grid, numbers = np.linspace(0, 1, 7), np.arange(5)

    def resampled(x, y, weights, grid):
        data, key = compared(TwoColumns(x, y, weights, (150, 170), ()), (1, 1)), jax.random.key(0)
        draws = errors.resample(
            key, numbers, lorenz.influences(data, grid), data.rows, ROW_BOOTSTRAP
        )
        return draws, ROW_BOOTSTRAP.bootstrap_weights(key, numbers, data.rows)

    with jax.enable_x64(True):
        draws, counts = jax.device_get(jax.jit(resampled)(X, Y, (WX, WY), grid))
    for index, (own, times) in enumerate(
        zip(((X, WX), (Y, WY)), np.split(counts, [150]), strict=True)
    ):
        expected = (times - 1.0).T @ lorenz_scores(*own, grid)
        np.testing.assert_allclose(draws[:, index], expected, atol=1e-8)


@pytest.mark.parametrize("relative", [False, True])
def test_quantiles_and_woodruffs_errors(relative):
    found = sdmc.quantile_differences(X, Y, relative=relative, **APART)
    samples = (X, WX), (Y, WY)
    of_x, of_y = (np.quantile(v, found.grid, weights=w, method="inverted_cdf") for v, w in samples)
    np.testing.assert_allclose(found.difference, of_x / of_y - 1 if relative else of_x - of_y)

    def ranks_at(p, values, weights, direction):
        below, shares = values <= literal.quantile(values, weights, p), weights / weights.sum()
        share = shares @ below
        variance = np.sum((shares * (below - share)) ** 2) / (share * (1 - share)) * p * (1 - p)
        ranks = p + norm.ppf(0.975) * np.sqrt(variance) * direction
        return np.array([literal.quantile(values, weights, rank) for rank in ranks])

    angles = np.arange(32) * np.pi / 16
    for index in (10, 45, 80):
        high = ranks_at(found.grid[index], X, WX, np.cos(angles))
        low = ranks_at(found.grid[index], Y, WY, np.sin(angles))
        expected = np.ptp(high / low if relative else high - low) / (2 * norm.ppf(0.975))
        assert found.standard_error[index] == pytest.approx(expected)
    lower, upper = found.confidence_band
    assert np.all((lower <= found.difference) & (found.difference <= upper))
    assert np.all(upper - lower >= 2 * 1.96 * found.standard_error)


@pytest.mark.filterwarnings("ignore:A sample has an effective size")
def test_the_violation_ratio_and_its_t_ratio():
    x, y, wx, wy = np.log(X[:21]) + 0.5, np.log(Y[:26]), WX[:21], WY[:26]
    found = sdmc.almost_dominance_test(x, y, paired=False, weights=(wx, wy), tolerance=0.3)
    behind, ahead = literal.squared_gaps(x, wx, y, wy)
    assert found.violation_ratio == pytest.approx(behind / (behind + ahead))
    weights = np.r_[wx / wx.mean(), wy / wy.mean()]
    small_sample_correction = (
        1 + weights @ weights / weights.sum() ** 2
    )  # (1 + z^2) / (4 n), with z^2 = 3
    expected = literal.almost_statistic(x, wx, y, wy, 0.3) / small_sample_correction
    assert found.statistic == pytest.approx(expected, rel=1e-5)


def test_the_upper_bound_is_the_least_tolerance_that_is_established():
    x, y = np.log(X) + 0.9, np.log(Y)
    bound = sdmc.almost_dominance_test(x, y, **APART).upper_bound
    assert 0 < bound < 0.45
    for change in (-1e-4, 1e-4):
        found = sdmc.almost_dominance_test(x, y, tolerance=bound + change, **APART)
        assert found.reject == (change > 0) == (found.statistic > found.critical_value)


def numbers_of(result):
    if isinstance(result, sdmc.QuantileDifferences):
        return np.array(result.confidence_band)
    return np.array([result.statistic, result.pvalue])


@pytest.mark.parametrize("function", QUESTIONS.values())
def test_row_order_and_units_do_not_matter(function):
    options = {"relative": True} if function is sdmc.quantile_differences else {}
    first = function(X, Y, **APART, **options)
    options |= APART | {"weights": (7 * WX[::-1], WY[::-1] / 3)}
    np.testing.assert_allclose(
        numbers_of(function(1e9 * X[::-1], 1e9 * Y[::-1], **options)), numbers_of(first)
    )


@pytest.mark.parametrize("name", QUESTIONS)
def test_a_kernel_vmaps_agrees_with_its_function_and_reports_bad_data(name):
    x, y, key = np.sort(X), np.sort(Y), jax.random.key(0, impl="threefry2x32")

    def kernel(x):
        return getattr(sdmc.kernels, name)(key, x, y, paired=False, n_resamples=199)

    with jax.enable_x64(True):
        found = jax.device_get(jax.jit(jax.vmap(kernel))(np.array([x, np.r_[np.nan, x[1:]]])))
    assert found["failed"].tolist() == [False, True]
    names = ("lower", "upper") if "lower" in found else ("statistic", "pvalue")
    assert np.isnan(found[names[0]][1]).all()
    expected = numbers_of(QUESTIONS[name](x, y, paired=False, n_resamples=199))
    np.testing.assert_allclose([found[own][0] for own in names], expected)


@pytest.mark.parametrize("decimals", [12, 0])
def test_the_statistic_of_equal_distributions(decimals, float64):
    x, y = X.round(decimals), Y.round(decimals)
    found = jax.jit(lambda key: sdmc.kernels.quantile_differences(key, x, y, **APART))(
        jax.random.key(0)
    )
    expected = literal.equality_statistic(x, WX, y, WY, np.asarray(found["grid"]))
    assert found["statistic"] == pytest.approx(expected)
    assert (found["lower"] <= found["pointwise_lower"]).all()
    assert (found["pointwise_upper"] <= found["upper"]).all()
