from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sdmc
from sdmc.core.draws import draw_rows, resample_keys, seed_key
from sdmc.independence.kernel import cvm, ks
from sdmc.independence.kernel.families import Family
from sdmc.independence.kernel.features import principal_features
from sdmc.studies.independence import analyses, dgps
from tests.helpers import assert_rate, draws_without_error, quick_jit, rates
from tests.reference import independence as literal

N = 200


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    return rng.normal(size=(N, 2)), np.column_stack(
        [rng.exponential(size=N).round(1), rng.random(N)]
    )


@pytest.mark.filterwarnings("ignore:One extreme row")
@pytest.mark.parametrize("family", ["cf", "mgf", "cdf"])
def test_cvm_equals_its_gram_form(data, family):
    x, w = data
    for right in (w, w + np.abs(x)):
        result = sdmc.independence_test(x, right, family=family)
        assert result.statistic == pytest.approx(literal.cvm(x, right, family), rel=1e-5)


def test_many_columns_take_the_exact_path():
    x, w = np.random.default_rng(1).normal(size=(2, 150, 12))
    result = sdmc.independence_test(x, w + x, n_resamples=39)
    assert result.statistic == pytest.approx(literal.cvm(x, w + x, "cf"))
    assert result.reject


def test_mgf_equals_the_four_fold_sum():
    x, w = np.random.default_rng(2).random((2, 10, 2))
    result = sdmc.independence_test(x + 1, w, family="mgf", standardize=False)
    assert result.statistic == pytest.approx(literal.four_fold_sum(x + 1, w), rel=1e-5)


@pytest.mark.long
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("name", ["cf", "cdf"])
def test_truncated_bootstrap_follows_the_exact_one_draw_by_draw(data, name):
    family, key, numbers = Family(name, True), jax.random.key(0), jnp.arange(300)

    @quick_jit
    def both(x, w):
        f, g = (principal_features(family, side, 96) for side in (x, w))
        return cvm.feature_null(key, numbers, f.leading(23), g.leading(23)), cvm.exact_null(
            key, numbers, family, x, w
        )

    truncated, exact = jax.device_get(both(*(literal.transform(side, name) for side in data)))
    assert np.std(truncated - exact) < 0.15 * np.std(exact)
    assert np.quantile(truncated, 0.95) == pytest.approx(np.quantile(exact, 0.95), rel=0.02)


@pytest.mark.filterwarnings("ignore:One extreme row")
@pytest.mark.parametrize("family", ["cf", "mgf", "cdf"])
def test_ks_equals_the_largest_covariance(data, family):
    x, w = (literal.transform(side[:, 1], family) for side in data)
    points = ks.indices(Family(family, True), 1).T
    values = {
        "cf": lambda side: np.exp(1j * side @ np.hstack([points, -points])),
        "mgf": lambda side: np.exp(side @ points),
        "cdf": lambda side: 1.0 * (side <= side.T),
    }[family]
    result = sdmc.independence_test(x, w, family=family, statistic="ks", n_resamples=39)
    assert result.statistic == pytest.approx(literal.ks(values(x), values(w)))
    order = np.lexsort([w[:, 0], x[:, 0]])
    with jax.enable_x64(True):
        rows = order[
            np.asarray(
                draw_rows(resample_keys(seed_key(0), jnp.arange(1))[0], N, 2 * N).reshape(2, N)
            )
        ]
    first = literal.ks(values(x)[rows[0]], values(w)[rows[1]])
    assert result.null_distribution[0] == pytest.approx(first, rel=1e-4)


def test_units_and_row_order_change_no_pvalue(data):
    x, w = data
    base = sdmc.independence_test(x, w)
    assert sdmc.independence_test(1e6 * x[::-1] + 1e9, w[::-1]).pvalue == base.pvalue
    draws_without_error(base)


@pytest.mark.slow
def test_size_and_power_on_normal_data():
    analyse = partial(
        analyses.rejections, tests=["cf"], standardize=["cf"], bound=2.0, n_resamples=99, alpha=0.05
    )
    grid = {"n": [500], "sigma": [0.0, 0.1]}
    found = rates(sdmc.simulate(dgps.correlated_normals, analyse, grid, replications=300), "sigma")
    assert_rate(found[0, "cf"], 0.05, 300)
    assert_rate(found[0.1, "cf"], 0.55, 300, 150)


GOOD = np.arange(20.0)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"w": GOOD[1:]}, "same length"),
        ({"w": np.ones(20)}, "w is constant"),
        ({"w": 1000 * GOOD, "family": "mgf", "standardize": False}, "overflow"),
        ({"w": 1e-9 * GOOD, "standardize": False}, "vary too little"),
        ({"family": "pdf"}, "family"),
        ({"bound": 0}, "bound"),
        ({"x": np.arange(100_001), "w": np.arange(100_001), "family": "cdf"}, "100,000 rows"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(sdmc.InputError, match=cause):
        sdmc.independence_test(**{"x": GOOD, "w": GOOD} | arguments)
