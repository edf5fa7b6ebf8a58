"""Clusters, replicate weights and time series."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from arch.bootstrap import optimal_block_length
from scipy import linalg, signal

import sdmc
from sdmc.dominance import plan
from sdmc.dominance.kernel import loops
from sdmc.dominance.kernel.pooled import pool
from sdmc.inference.bootstraps import BlockBootstrap
from sdmc.inference.choice import build_scheme
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.block_length import optimal_length
from tests.helpers import quick_jit
from tests.reference import dominance as literal

RNG = np.random.default_rng(0)
VILLAGE = np.arange(480) // 10  # 48 of them, in 24 strata
STRATUM = VILLAGE // 2
X, Y = np.exp(RNG.normal(size=(2, 48))[:, VILLAGE] / 3 + RNG.normal(size=(2, 480)) / 2).round(1)
W = RNG.uniform(1, 3, 480)


def survey(x=X, y=Y, weights=W, cluster=VILLAGE, strata=STRATUM, **options):
    return sdmc.dominance_test(
        x, y, paired=True, weights=weights, cluster=cluster, strata=strata, **options
    )


@pytest.mark.slow
def test_the_standard_error_on_nhanes_is_the_linearised_one():
    data = sdmc.example_data("nhanes2")
    groups = [data[data.high_pressure == value] for value in (0, 1)]
    x = [group.zinc for group in groups]
    columns = {"weights": "weight", "cluster": "psu", "strata": "stratum"}
    design = {role: [group[name] for group in groups] for role, name in columns.items()}
    result = sdmc.dominance_test(
        *x, paired=False, order=2, n_resamples=9999, nan_policy="omit", **design
    )
    assert (result.design, result.n_clusters, result.n_strata) == ("clusters", 62, 31)
    assert "62 clusters in 31 strata" in result.summary()
    used = [g.dropna(subset="zinc") for g in groups]
    moments = literal.moments(*(g.zinc.to_numpy() for g in used), result.grid, 2, False)
    both = pd.concat(used)
    expected = literal.linearised_error(
        moments, [g.weight.to_numpy() for g in used], both.psu.to_numpy(), both.stratum.to_numpy()
    )
    np.testing.assert_allclose(result.standard_error, expected, rtol=0.05, atol=1e-12)


def test_labels_row_order_and_units_change_no_pvalue():
    base, order = survey(), RNG.permutation(480)
    assert 0.01 < base.pvalue < 0.99
    names = pd.Series([f"v{label % 2}" for label in VILLAGE])  # a label is read within its stratum
    assert survey(cluster=names, strata=(99 - STRATUM).astype(str)).pvalue == base.pvalue
    assert (
        survey(*(c[order] for c in (X * 1e3, Y * 1e3, W, VILLAGE, STRATUM))).pvalue == base.pvalue
    )


def test_a_weightless_cluster_stays_in_its_stratum():
    result = survey(weights=W * (VILLAGE > 0), n_resamples=9999)
    assert (result.n_clusters, result.rows_used, result.rows_dropped) == (48, 470, 0)
    moments = literal.moments(X, Y, result.grid, 1, True)
    expected = literal.linearised_error(moments, [W * (VILLAGE > 0)], VILLAGE, STRATUM)
    np.testing.assert_allclose(result.standard_error, expected, rtol=0.05, atol=1e-12)


def test_few_clusters_warn():
    with pytest.warns(sdmc.SdmcWarning, match="only 12 clusters"):
        survey(cluster=VILLAGE // 4, strata=None)


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("kind", ["clusters", "blocks"])
def test_resamples_equal_the_formula_with_the_designs_factors(kind):
    numbers = jnp.arange(400)

    @quick_jit
    def run(key):
        pooled = pool(X, Y, jnp.array([0.5, 2.0]), (W,), paired=True, order=2)
        design = BlockBootstrap(8.0)
        if kind == "clusters":
            design = build_scheme(DesignArguments(VILLAGE, VILLAGE // 3), [W]).padded([480], [480])
        points = plan.variance_points(pooled, design)
        variance = plan.variance_part(key, numbers, 390, pooled, points, design)
        bootstrap_weights = design.bootstrap_weights(key, numbers, pooled)[
            design.unit_of(jnp.arange(480))
        ]
        return pooled.t, pooled.inside, variance, bootstrap_weights

    t, inside, variance, bootstrap_weights = jax.device_get(run(jax.random.key(0)))
    t, variance = t[inside], variance[inside]
    (g,), weights = literal.moments(X, Y, t, 2, True), bootstrap_weights[:, :390].T * W
    moves = weights @ g / weights.sum(axis=1, keepdims=True) - W @ g / W.sum()
    np.testing.assert_allclose(variance * 1.5**2, 480 * np.mean(moves**2, axis=0), atol=1e-10)
    assert bootstrap_weights.mean() == pytest.approx(1)
    if kind == "clusters":
        assert set(np.unique(bootstrap_weights)) == {0, 1.5, 3}
        np.testing.assert_allclose(bootstrap_weights.reshape(16, 30, -1).mean(axis=1), 1)
    else:  # two rows k apart are in one block with chance (1 - 1/8)^k
        excess = bootstrap_weights - 1.0
        assert np.mean(excess * np.roll(excess, 4, axis=0)) == pytest.approx((7 / 8) ** 4, abs=0.05)


@pytest.mark.usefixtures("float64")
def test_one_running_sum_compiles_with_events_enough_for_several_threads():
    x, y = np.random.default_rng(1).normal(size=(2, 50_000))

    @quick_jit
    def run(x, y, bootstrap_weights):
        pooled = pool(x, y, jnp.array([-1.0, 1.0]), None, paired=True, order=1)
        design = build_scheme(DesignArguments(np.arange(len(x)) % 50), [x])
        return loops.summed_squares(
            pooled, design, plan.variance_points(pooled, design), bootstrap_weights
        )

    np.testing.assert_allclose(run(x, y, np.ones((50, 512))), 0, atol=1e-20)


def replicates(kind):
    signs = linalg.hadamard(32)[STRATUM + 1] * (-1) ** VILLAGE[:, None]
    draws = np.random.default_rng(1).multinomial(47, np.full(48, 1 / 48), 32).T[VILLAGE] * 48 / 47
    return {
        "brr": (1 + signs, 1 / 32),
        "fay": (1 + 0.7 * signs, 1 / (32 * 0.7**2)),
        "jackknife": ((VILLAGE[:, None] % 32 != np.arange(32)) * 32 / 31, 31 / 32),
        "sdr": (1 + (signs - np.roll(signs, 20, axis=0)) / 8**0.5, 4 / 32),
        "bootstrap": (draws, 1 / 31),
    }[kind]


@pytest.mark.parametrize("kind", ["brr", "fay", "jackknife", "sdr", "bootstrap"])
def test_replicate_weights_give_their_own_formula(kind):
    bootstrap_weights, scale = replicates(kind)
    given = {"replicate_weights": W[:, None] * bootstrap_weights, "replicate_type": kind}
    result = survey(cluster=None, strata=None, **given)
    (g,), weights = literal.moments(X, Y, result.grid, 1, True), given["replicate_weights"].T
    moves = weights @ g / weights.sum(axis=1, keepdims=True) - result.difference
    expected = np.sqrt(scale * np.sum(moves**2, axis=0))
    np.testing.assert_allclose(result.standard_error, expected, atol=1e-12)
    assert result.n_replicates == 32
    if kind in ("brr", "fay"):  # these replicate the strata of two
        assert result.critical_value == pytest.approx(survey().critical_value, rel=0.2)


def test_replicates_of_another_type_warn():
    given = {"replicate_weights": W[:, None] * replicates("brr")[0], "replicate_type": "sdr"}
    with pytest.warns(sdmc.SdmcWarning, match="may be 2 times the right"):
        survey(cluster=None, strata=None, **given)
    survey(cluster=None, strata=None, replicate_scale=1 / 32, **given)
    with pytest.warns(sdmc.SdmcWarning, match="as replicate_scale implies"):
        survey(cluster=None, strata=None, replicate_scale=1 / 16, **given)


def series(persistence, n=500):
    return signal.lfilter([1], [1, -persistence], np.random.default_rng(n).normal(size=(2, n)))


@pytest.mark.parametrize("n", [30, 500, 5000])
@pytest.mark.parametrize("persistence", [-0.5, 0, 0.3, 0.6, 0.95])
def test_the_block_length_is_that_of_arch(persistence, n):
    for own in series(persistence, n):
        expected = max(1, optimal_block_length(own).stationary.item())
        assert optimal_length(own) == pytest.approx(expected)


@pytest.mark.slow
def test_a_time_series_keeps_its_order_and_notes_its_gaps():
    x, y = series(0.5)
    in_time = {"paired": True, "block_length": "auto", "resampling": "bootstrap"}
    blocks = sdmc.dominance_test(x, y, **in_time)
    assert blocks.block_length == pytest.approx(optimal_block_length(np.c_[x, y]).stationary.max())
    rows = sdmc.dominance_test(x, y, paired=True)
    assert 1.2 < np.median(blocks.standard_error[:-1] / rows.standard_error[:-1]) < 1.8
    gap = np.insert(x, 9, np.nan), np.insert(y, 9, 0)
    gapped = sdmc.dominance_test(*gap, **in_time, nan_policy="omit")
    assert gapped.pvalue == blocks.pvalue
    assert "1 row was dropped from the time series" in gapped.summary()
    with pytest.warns(sdmc.SdmcWarning, match="so persistent"):
        sdmc.dominance_test(*series(0.85), **in_time)


BRR = W[:, None] * replicates("brr")[0]
REPLICATED = {"cluster": None, "strata": None, "replicate_weights": BRR, "replicate_type": "brr"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"cluster": [None, *VILLAGE[1:]], "nan_policy": "omit"}, "cluster has missing labels"),
        ({"strata": np.where(VILLAGE == 3, np.nan, STRATUM)}, "strata has missing labels in 10"),
        ({"cluster": VILLAGE[1:]}, "one label for each of the 480"),
        ({"strata": np.where(VILLAGE == 0, "Oslo", "rest")}, "'Oslo' has only one cluster.*Merge"),
        ({"cluster": 0 * VILLAGE, "strata": None}, "lie in one cluster"),
        ({"block_length": 5}, "cluster and block_length cannot combine"),
        (REPLICATED | {"strata": STRATUM}, "strata and replicate_weights cannot combine"),
        (REPLICATED | {"replicate_type": None}, "need a replicate_type"),
        (REPLICATED | {"replicate_type": "jk9"}, "replicate_type must be one of"),
        (REPLICATED | {"replicate_weights": BRR.T}, r"shape \(32, 480\)"),
        (REPLICATED | {"replicate_weights": BRR * W[:, None] ** 4}, "do not average out"),
        (REPLICATED | {"fay_rho": 0.5}, "goes with replicate_type='fay'"),
        ({"replicate_type": "brr"}, "no replicate_weights"),
        ({"cluster": None, "strata": None, "block_length": 0.5}, "block_length"),
        ({"cluster": None, "strata": None, "block_length": "long"}, "'auto'"),
    ],
)
def test_bad_designs_are_refused(arguments, cause):
    with pytest.raises(sdmc.InputError, match=cause):
        survey(**arguments)


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize(
    "design", [{"cluster": VILLAGE, "strata": STRATUM}, REPLICATED, {"block_length": "auto"}]
)
def test_the_kernel_agrees_with_the_public_test(design):
    options = {"paired": True, "weights": W, "n_resamples": 3999}
    arrays = {name: value for name, value in design.items() if isinstance(value, np.ndarray)}
    found = quick_jit(
        lambda key, traced: sdmc.kernels.dominance(key, X, Y, **options | design | traced)
    )(jax.random.key(0), arrays)
    expected = sdmc.dominance_test(X, Y, **options | design)
    assert not found["failed"]
    assert found["statistic"] == pytest.approx(expected.statistic)
    assert found["pvalue"] == pytest.approx(expected.pvalue, abs=3.5 * (0.5 / 3999) ** 0.5)


@pytest.mark.usefixtures("float64")
def test_traced_labels_and_plain_ones_give_one_design():
    order = np.random.default_rng(1).permutation(480)
    labels = (VILLAGE % 3)[order] * 1.5, (VILLAGE // 3)[order]
    plain = build_scheme(DesignArguments(*labels), [W])
    traced = quick_jit(lambda *own: build_scheme(DesignArguments(*own), [W]))(*labels)
    np.testing.assert_array_equal(plain.of_row, VILLAGE[order])
    np.testing.assert_array_equal(traced.of_row, plain.of_row)
    np.testing.assert_array_equal(traced.first[:48], plain.first)
    np.testing.assert_array_equal(traced.stratum_size, np.pad(plain.stratum_size, (0, 432)))
