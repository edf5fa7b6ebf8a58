"""The wild bootstrap on the user's data: when it runs, what a result says, what is refused."""

import warnings

import jax
import numpy as np
import pandas as pd
import pytest

import sdmc
from sdmc.inference.wild import WildBootstrap
from sdmc.sampling.block_length import automatic_length, block_count, memory
from sdmc.sampling.designs import MOST_GROUPS, groups_of
from sdmc.studies.dominance.survey_dgps import garch_series
from tests.helpers import draws_without_error, quick_jit

RNG = np.random.default_rng(0)
N = 480
VILLAGE = np.arange(N) // 20
UNEVEN = np.maximum(VILLAGE, 4)  # one village has a fifth of the rows
X, Y, Z = RNG.normal(size=(3, 24))[:, VILLAGE] / 2 + RNG.normal(size=(3, N))
W = RNG.uniform(1, 3, N)

TESTS = {
    "dominance": lambda x, y, **given: sdmc.dominance_test(x, y, paired=True, **given),
    "monotonicity": sdmc.monotonicity_test,
    "independence": sdmc.independence_test,
    "scan": lambda x, y, **given: sdmc.affiliation_test(np.c_[x, y], method="scan", **given),
}
KERNELS = {
    "dominance": lambda key, **given: sdmc.kernels.dominance(key, X, Y, paired=True, **given),
    "monotonicity": lambda key, **given: sdmc.kernels.monotonicity(key, X, Y, **given),
    "independence": lambda key, **given: sdmc.kernels.independence(key, X, Y, **given),
    "scan": lambda key, **given: sdmc.kernels.affiliation(key, np.c_[X, Y], method="scan", **given),
}
OTHERS = ["monotonicity", "independence", "scan"]


def returns(n, persistence=0.0, reaction=0.08, decay=0.9):
    return np.asarray(garch_series(jax.random.key(3), n, persistence, reaction, decay), float)


@pytest.mark.parametrize("name", TESTS)
def test_labels_row_order_and_units_change_no_pvalue(name):
    base, order = TESTS[name](X, Y, cluster=UNEVEN, weights=W), RNG.permutation(N)
    assert (base.design, base.resampling, base.n_clusters) == ("clusters", "signs", 20)
    assert "20 clusters, by the wild bootstrap" in base.summary()
    assert 0.01 < base.pvalue < 1
    names = pd.Series([f"v{99 - label}" for label in UNEVEN[order]])
    moved = TESTS[name](X[order] * 1e3, Y[order] * 1e3, cluster=names, weights=W[order] * 50)
    assert moved.pvalue == base.pvalue
    draws_without_error(base)


@pytest.mark.parametrize("name", OTHERS)
def test_rows_without_weight_or_value_are_left_out_and_counted(name):
    base = TESTS[name](X, Y, cluster=UNEVEN, weights=W)
    x, y, w = np.r_[X, 9, np.nan], np.r_[Y, -9, 0], np.r_[W, 0, 1]
    found = TESTS[name](x, y, cluster=np.r_[UNEVEN, 5, 5], weights=w, nan_policy="omit")
    assert (found.pvalue, found.rows_used, found.rows_dropped) == (base.pvalue, N, 2)
    assert "1 row was dropped because the weight is zero." in found.notes


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHERS)
def test_equal_weights_are_no_design_but_unequal_ones_are(name):
    plain = TESTS[name](X, Y, n_resamples=99)
    assert TESTS[name](X, Y, weights=np.full(N, 7.0), n_resamples=99).pvalue == plain.pvalue
    assert (plain.design, plain.resampling) == ("independent rows", "bootstrap")
    assert TESTS[name](X, Y, weights=W, n_resamples=99).resampling == "signs"


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("design", [{"cluster": UNEVEN, "weights": W}, {"block_length": "auto"}])
@pytest.mark.parametrize("name", TESTS)
def test_the_kernel_agrees_with_the_public_test(name, design):
    options = design | {"n_resamples": 1999}
    arrays = {role: value for role, value in design.items() if isinstance(value, np.ndarray)}
    found = quick_jit(lambda key, own: KERNELS[name](key, **options | own))(
        jax.random.key(0), arrays
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sdmc.SdmcWarning)
        expected = TESTS[name](X, Y, **options)
    assert not found["failed"]
    assert found["statistic"] == pytest.approx(expected.statistic, rel=1e-4)
    assert found["pvalue"] == pytest.approx(expected.pvalue, abs=3.5 * (0.5 / 1999) ** 0.5)


@pytest.mark.slow
def test_auto_keeps_the_bootstrap_where_that_holds_its_level():
    for design in [{}, {"cluster": VILLAGE}, {"block_length": 4}]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sdmc.SdmcWarning)
            auto, old = (
                TESTS["dominance"](X, Y, resampling=r, **design) for r in ("auto", "bootstrap")
            )
        assert (auto.resampling, auto.pvalue) == ("bootstrap", old.pvalue)
    with pytest.warns(sdmc.SdmcWarning, match="Use resampling='signs'"):
        TESTS["dominance"](X, Y, cluster=UNEVEN, resampling="bootstrap")
    assert TESTS["dominance"](X, Y, cluster=VILLAGE // 3).resampling == "signs"


@pytest.mark.parametrize("name", TESTS)
def test_warnings_give_the_effective_number_of_clusters(name):
    with pytest.warns(sdmc.SdmcWarning, match="effective number is about 2.9"):
        TESTS[name](X, Y, cluster=UNEVEN, weights=W * np.where(UNEVEN == 4, 5, 1))


def test_the_automatic_blocks_see_persistent_volatility():
    calm, wild = RNG.normal(size=(2, 3000)), returns(3000)
    assert automatic_length(list(wild)) < 10  # as the returns themselves are uncorrelated
    assert block_count(3000, memory(list(wild))) <= 8 < 12 < block_count(3000, memory(list(calm)))


@pytest.mark.slow
def test_blocks_say_what_they_are_and_when_they_are_too_short():
    found = sdmc.independence_test(*returns(N, reaction=0, decay=0), block_length=40)
    assert (found.design, found.block_length) == ("blocks", 40)
    assert "12 blocks of about 40 consecutive rows" in found.summary()
    with pytest.warns(sdmc.SdmcWarning, match="so persistent"):
        sdmc.independence_test(*returns(N, 0.97), block_length="auto")
    with pytest.warns(sdmc.SdmcWarning, match="as in daily returns"):
        sdmc.dominance_test(
            *returns(3000), paired=True, block_length="auto", resampling="bootstrap"
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        {"controls": Z},
        {"controls": Z, "model": "nonparametric"},
        {"instruments": X + Z},
        {"instruments": Z, "selected": Z + W > 1},
    ],
)
def test_the_covariate_models_tell_a_falling_mean_from_a_rising_one(model):
    design = {"cluster": VILLAGE, "weights": W, "n_resamples": 199}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sdmc.SdmcWarning)
        rising, falling = (
            sdmc.monotonicity_test(X, slope * X + Y / 2, **model, **design) for slope in (1, -1)
        )
    assert falling.pvalue <= 0.05 < rising.pvalue


@pytest.mark.slow
def test_established_dominance_and_groups_take_signs():
    for critical in ("normal", "bootstrap"):
        options = {"paired": True, "cluster": UNEVEN, "interval": (0, 1), "critical": critical}
        ahead, equal = (sdmc.nondominance_test(X + gap, Y, **options) for gap in (1.5, 0))
        assert (ahead.resampling, ahead.reject, equal.reject) == ("signs", True, False)
    group = np.arange(N) % 3
    compared = sdmc.compare_groups(X + 2 * (group == 0), group, cluster=UNEVEN)
    assert (compared.resampling, compared.ahead) == ("signs", ((0, 1), (0, 2)))


def test_the_tilt_is_used_only_with_enough_groups():
    many, few = (
        TESTS["dominance"](X, Y, cluster=own, resampling="signs") for own in (VILLAGE, UNEVEN)
    )
    assert many.tilt_weights is not None
    assert few.tilt_weights is None
    assert "too few for the tilt" in few.notes[-1]
    assert few.pvalue == TESTS["dominance"](X, Y, cluster=UNEVEN, tilt=False).pvalue


def test_very_many_clusters_are_merged_whole():
    design = WildBootstrap(*groups_of(np.arange(10_000) // 2, 5000, 5000))
    assert design.real.all()
    assert design.padded_length == design.of_row.max() + 1 == MOST_GROUPS
    np.testing.assert_array_equal(design.of_row[::2], design.of_row[1::2])


def line(x, y, theta):
    return y - theta[0] * x


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sdmc.affiliation_test(np.c_[X, Y], cluster=VILLAGE), "Use method='scan'"),
        (lambda: sdmc.monotonicity_test(X, Y, method="hh", weights=W), "Use method='chetverikov'"),
        (
            lambda: sdmc.fit_separable(line, X, Y, bounds=[(0, 1)], cluster=VILLAGE),
            "takes no cluster",
        ),
        (
            lambda: sdmc.specification_test(line, X, Y, bounds=[(0, 1)], weights=W),
            "independence_test",
        ),
        (lambda: sdmc.auction_test(X, VILLAGE, pair="two-bids", cluster=VILLAGE), "auction_rows"),
        (lambda: sdmc.independence_test(X, Y, cluster=VILLAGE, resampling="bootstrap"), "'signs'"),
        (lambda: sdmc.independence_test(X, Y, resampling="wild"), "resampling must be one of"),
        (lambda: sdmc.independence_test(X, Y, cluster=VILLAGE[1:]), "one label for each"),
        (lambda: sdmc.independence_test(X, Y, cluster=0 * VILLAGE), "lie in one cluster"),
        (lambda: sdmc.monotonicity_test(X, Y, weights=W - 2), "negative value"),
        (lambda: sdmc.monotonicity_test(X, Y, weights=0 * W), "weight"),
        (lambda: sdmc.independence_test(X, Y, weights=0 * W), "weight"),
        (lambda: sdmc.monotonicity_test(X, Y, cluster=VILLAGE, block_length=5), "cannot combine"),
        (lambda: sdmc.monotonicity_test(X, Y, block_length=N), "block_length"),
    ],
)
def test_what_cannot_take_a_design_says_what_can(call, cause):
    with pytest.raises(sdmc.InputError, match=cause):
        call()
