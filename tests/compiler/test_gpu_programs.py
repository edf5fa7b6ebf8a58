"""The programs that a GPU would run: they lower for CUDA, and compute what the CPU's do."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from benchmarks.gpu.cards import CARDS, pretending
from sdmc import kernels
from sdmc.compiler.forms import fused_forms, gpu_forms, using_forms
from sdmc.dominance import plan
from sdmc.dominance.evidence import examine
from sdmc.dominance.kernel import loops
from sdmc.dominance.kernel.pooled import pool
from sdmc.dominance.options import Variant
from sdmc.independence.kernel import features, ks
from sdmc.independence.kernel.families import Family
from sdmc.inference.bootstraps import ROW_BOOTSTRAP
from sdmc.monotonicity.kernel import competitors
from sdmc.studies.dominance import analyses as dominance_study
from sdmc.studies.independence import analyses as independence_study
from sdmc.studies.independence import dgps
from sdmc.studies.monotonicity import analyses as monotonicity_study
from sdmc.studies.monotonicity import dgps as monotonicity_dgps
from tests.helpers import quick_jit

pytestmark = pytest.mark.usefixtures("float64")

X, Y = np.random.default_rng(0).normal(size=(2, 40))
SIGNS = {"cluster": np.arange(40) // 5, "weights": 1 + X**2, "n_resamples": 99}
MONOTONICITY = {"k": 0.5, "kernel": "epanechnikov", "n_resamples": 19, "alpha": 0.1, "gamma": 0.05}


def separable(key, n, family):
    options = {"standardize": [], "measures": ["theta", "reject"], "n_resamples": 19, "alpha": 0.05}
    return independence_study.estimates(
        key, dgps.market(key, n=n, theta=[0.4]), tests=[family], **options
    )


def modelled(key, model):
    sample = monotonicity_dgps.confounded(key, n=100, model=model, dip=0.0)
    return monotonicity_study.adjusted_and_naive(
        key, sample, model=model, sigma="polynomial", **MONOTONICITY
    )


def rivals(key):
    x = jnp.sort(X)
    return (
        competitors.gsv_statistics(x, Y, 1.0),
        competitors.ghjk_statistic(key, x, jnp.asarray(Y)),
        competitors.ghjk_null(key, jnp.arange(9), 40),
    )


def kolmogorov_smirnov(key):
    family = Family("cf", True)
    f, g = (ks.function_values(family, side[:, None]) for side in (X, Y))
    return ks.null(key, jnp.arange(9), family, f, g)


TWO_FORMS = {
    "dominance": partial(kernels.dominance, x=X, y=Y + 0.1, paired=True),
    "clusters": partial(
        kernels.dominance, x=X, y=Y + 0.1, paired=True, method="as", cluster=np.arange(40) // 3
    ),
    "monotonicity": partial(kernels.monotonicity, x=X, y=Y),
    "dominance by signs": partial(kernels.dominance, x=X, y=Y + 0.1, paired=True, **SIGNS),
    "monotonicity by signs": partial(kernels.monotonicity, x=X, y=Y, **SIGNS),
    "jpw": partial(kernels.affiliation, data=np.c_[X, Y], nodes=256),
    "scan": partial(kernels.affiliation, data=np.c_[X, Y], method="scan", n_resamples=19),
    "independence": partial(kernels.independence, x=X, w=Y, family="cdf"),
}
OTHERS = {
    "survey": partial(
        kernels.dominance, x=X, y=Y, paired=False, order=3, weights=(X**2, Y**2), method="as"
    ),
    "unbiased": partial(kernels.affiliation, data=np.c_[X, Y], nodes=256, variance="unbiased"),
    "scan by signs": partial(kernels.affiliation, data=np.c_[X, Y], method="scan", **SIGNS),
    "independence by signs": partial(kernels.independence, x=X, w=Y, **SIGNS),
    "competitors": rivals,
    "ks": kolmogorov_smirnov,
    "selected": partial(modelled, model="selected"),
    "separable": partial(separable, n=150, family="cf"),
    "separable without gradients": partial(separable, n=30, family="cdf"),
}


@pytest.mark.parametrize("name", TWO_FORMS | OTHERS)
@pytest.mark.slow
def test_lowers_for_cuda_without_the_host_or_reduced_precision(name):
    function = jax.jit(jax.vmap((TWO_FORMS | OTHERS)[name]))
    program = jax.export.export(function, platforms=["cuda"])(
        jax.random.split(jax.random.key(0))
    ).mlir_module()
    assert not re.search("callback|lapack|xla_cpu_small_call", program)
    products = [line for line in program.splitlines() if "dot_general" in line and "f32>" in line]
    assert all("HIGHEST" in line for line in products)


@pytest.mark.parametrize("name", TWO_FORMS)
@pytest.mark.slow
def test_gpu_form_equals_cpu_form(name):
    on_cpu = quick_jit(lambda key: TWO_FORMS[name](key))(jax.random.key(1))
    with gpu_forms(True):
        on_gpu = quick_jit(lambda key: TWO_FORMS[name](key))(jax.random.key(1))
    assert not on_cpu["failed"]
    assert jax.tree.map(float, on_gpu) == pytest.approx(jax.tree.map(float, on_cpu), rel=1e-6)


def test_a_cpu_that_runs_the_gpu_forms_makes_no_batched_lapack_call():
    """Two such calls at once never return on two cores."""
    shares = jax.vmap(lambda x: features.principal_features(Family("cf", True), x, 8).shares)
    with gpu_forms(True):
        program = jax.jit(shares).lower(np.ones((3, 40, 1))).as_text()
    assert re.findall(r"lapack.*: \(tensor<(\w+)>", program) == ["8x8xf64"]


FUSED = {
    "lsw_power": (True, 1, None, ["lsw", "lsw_el", "as", "as_el", "ks", "ks_el", "bd", "dh"]),
    "weighted": (False, 3, (1 + X**2, 1 + Y**2), ["lsw", "as"]),
    "establishing": (True, 2, None, ["kps_el"]),
}


def resampled_statistics(name):
    paired, order, weights, names = FUSED[name]
    tests = [dominance_study.TESTS[test] for test in names]

    def of_cell(key, shift):
        pooled = pool(X + shift, Y, jnp.array([-1.0, 1.0]), weights, paired=paired, order=order)
        points = examine(pooled, tests, floor=False).points
        return plan.resample(key, jnp.arange(199), pooled, points, tests, ROW_BOOTSTRAP)

    return lambda key: jax.vmap(of_cell, (None, 0))(key, jnp.array([0.0, 0.5]))


@pytest.mark.parametrize(
    "name", ["lsw_power", *(pytest.param(n, marks=pytest.mark.slow) for n in list(FUSED)[1:])]
)
def test_the_fused_walk_equals_the_cpus(name):
    on_cpu = quick_jit(resampled_statistics(name))(jax.random.key(1))
    with using_forms((True, True)):
        fused = quick_jit(resampled_statistics(name)).trace(jax.random.key(1))
        assert "pallas_call" in str(fused.jaxpr)
        found = fused.lower().compile()(jax.random.key(1))
    assert len(np.unique(on_cpu)) > 50
    np.testing.assert_allclose(found, on_cpu, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("name", FUSED)
@pytest.mark.slow
def test_the_fused_walk_lowers_for_cuda(name):
    with fused_forms(True), pretending(CARDS["h100"]):
        traced = jax.jit(resampled_statistics(name)).trace(jax.random.key(1))
        assert "triton" in traced.lower(lowering_platforms=("cuda",)).as_text()


def test_tied_pivots_do_not_depend_on_rounding():
    family = Family("cdf", True)

    @quick_jit
    def pivots(data):
        return features.factorise(family, data, 32).pivots

    ranks = family.transform(X[:, None])
    for seed in range(5):
        rounding = 1e-15 * np.random.default_rng(seed).normal(size=ranks.shape)
        np.testing.assert_array_equal(pivots(ranks + rounding), pivots(ranks))


def test_runs_lag_by_lag_equal_runs_row_by_row():
    def null():
        return quick_jit(lambda key: competitors.ghjk_null(key, jnp.arange(99), 120))(
            jax.random.key(0)
        )

    on_cpu = null()
    with gpu_forms(True):
        np.testing.assert_array_equal(null(), on_cpu)


@pytest.mark.parametrize("paired", [True, False])
def test_float32_weighted_bootstrap_keeps_five_digits_of_float64(paired):
    x, y, z = np.random.default_rng(0).normal(size=(3, 30_000))
    tests = [Variant(method) for method in ("lsw", "bd", "dh")]

    @quick_jit
    def run(x, y, weights):
        pooled = pool(x, y, jnp.array([-5.0, 5.0]), weights, paired=paired, order=1)
        counts = ROW_BOOTSTRAP.bootstrap_weights(jax.random.key(0), jnp.arange(19), pooled)
        points, methods = examine(pooled, tests).points, [test.formulas for test in tests]
        return [
            f(pooled, ROW_BOOTSTRAP, points, methods, counts)
            for f in (loops.by_scan, loops.by_cumsum)
        ]

    double, single = run(x.round(2), y.round(2), (np.exp(z),) * (1 if paired else 2))
    np.testing.assert_array_equal(single, np.float32(single))
    assert np.all(np.abs(single - double) <= 1e-5 * np.asarray(double).max(axis=0))
