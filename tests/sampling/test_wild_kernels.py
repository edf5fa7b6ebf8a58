"""Each family's wild bootstrap against the formulas written out."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm

from sdmc.affiliation import wild as scan_wild
from sdmc.compiler import band
from sdmc.core.ranks import mid_ranks
from sdmc.core.series import Covariates
from sdmc.dominance import plan
from sdmc.dominance.kernel.methods import METHODS
from sdmc.dominance.kernel.pooled import pool
from sdmc.dominance.options import BAND, dominance_variant
from sdmc.independence import wild as independence_wild
from sdmc.independence.kernel.families import Family
from sdmc.independence.kernel.features import principal_features
from sdmc.inference.runner import Runner
from sdmc.inference.wild import WildBootstrap
from sdmc.monotonicity import wild as monotonicity_wild
from sdmc.monotonicity.kernel import chetverikov, models
from sdmc.monotonicity.kernel.models import Regression, adjust
from sdmc.monotonicity.kernel.weights import Weighting
from sdmc.monotonicity.kernel.windows import Windows
from sdmc.sampling.designs import groups_of
from tests.helpers import quick_jit
from tests.reference import dominance, independence
from tests.reference import wild as literal

pytestmark = pytest.mark.usefixtures("float64")

RNG = np.random.default_rng(0)
N, GROUPS, B = 90, 9, 29
GROUP = np.minimum(RNG.geometric(0.25, N), GROUPS) - 1  # of very unequal sizes
X, Y, Z = (RNG.normal(size=(3, GROUPS))[:, GROUP] / 2 + RNG.normal(size=(3, N))).round(1)
W = np.exp(RNG.normal(size=N) / 2)
KEY, NUMBERS = jax.random.key(0), np.arange(B)
DESIGN = WildBootstrap(*groups_of(GROUP, GROUPS, GROUPS + 3))  # three groups only pad


def multipliers(design):
    return np.asarray(design.multipliers(KEY, NUMBERS)).T[:, design.real]


def test_signs_are_fair_independent_and_the_same_however_they_are_padded():
    wild = np.asarray(DESIGN.multipliers(KEY, np.arange(4000)))
    assert set(wild.flat) == {-1, 1}
    moments = np.cov(np.r_[wild], bias=True) + np.outer(*[wild.mean(axis=1)] * 2)
    np.testing.assert_allclose(moments, np.eye(len(wild)), atol=4 / 4000**0.5)
    assert np.abs(wild.mean(axis=1)).max() < 4 / 4000**0.5
    padded = DESIGN.padded([N], [128]).multipliers(KEY, np.arange(7, 20))
    np.testing.assert_array_equal(padded[:GROUPS], wild[:GROUPS, 7:20])


@pytest.mark.parametrize(
    ("paired", "order"),
    [
        (False, 1),
        *(pytest.param(*case, marks=pytest.mark.slow) for case in [(True, 1), (False, 2)]),
    ],
)
def test_dominance_and_its_band(paired, order, monkeypatch):
    monkeypatch.setattr("sdmc.dominance.evidence.TILT_GROUPS", 0)
    x, y = 1.5 * X, (Y if paired else Y[:50])
    weights, groups = (
        ([W], [GROUP]) if paired else ([W, W[40:]], [GROUP, GROUPS + np.arange(50) % 6])
    )
    count, interval = int(groups[-1].max()) + 1, (-1.5, 1.5)
    design = WildBootstrap(*groups_of(np.concatenate(groups), count, count + 2))
    methods = list(METHODS) if order == 1 else ["as", "bd", "ks"]
    tests = (*(dominance_variant(method, tilt=True) for method in methods), BAND)

    @quick_jit
    def run(x, y):
        pooled = pool(x, y, jnp.array(interval), tuple(weights), paired=paired, order=order)
        return pooled, *plan.examine_and_resample(
            Runner(KEY, B, 0.05), pooled, design, plan.Request(tests, order, interval, floor=False)
        )

    pooled, evidence, null = jax.device_get(run(x, y))
    grid, span = pooled.t[pooled.inside], pooled.span
    samples = dominance.moments(x, y, grid, order, paired)
    group_scores = literal.of_dominance(samples, weights, groups, count)
    floor = dominance.sparse(x, y, grid, order, paired, weights)[0]
    guide = evidence.tilted_difference[pooled.inside] * span ** (order - 1)
    assert not np.allclose(guide, dominance.curves(samples, weights)[0])
    for column, test in enumerate(tests[:-1]):
        expected = literal.dominance_null(
            test.method, samples, weights, group_scores, floor, multipliers(design), grid, guide
        )
        found = null[:, column] * span ** test.formulas.unit_power(order)
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9, err_msg=test.method)

    moves = literal.of_the_band(samples, weights, groups, count)
    error = evidence.standard_error[pooled.inside] * span ** (order - 1)
    np.testing.assert_allclose(error, np.sqrt(np.sum(moves**2, axis=0)), rtol=1e-6)
    width = evidence.selections[-1].band[pooled.inside] * span ** (order - 1)
    independent = dominance.curves(samples, weights)[1]
    assert np.all(width**2 >= independent * np.sum(moves**2) / independent.sum())
    ratios = np.abs(multipliers(design.for_intervals()) @ moves) / width
    squares = sum(
        (np.bincount(g, w, count) / w.sum()) ** 2 for g, w in zip(groups, weights, strict=True)
    )
    student = 1 + 1 / (squares.sum() ** 2 / np.sum(squares**2) - 1)
    np.testing.assert_allclose(null[:, -1], ratios.max(axis=1) * student, rtol=1e-6)


@pytest.mark.parametrize(
    ("k", "controlled"), [(0, False), pytest.param(1, True, marks=pytest.mark.slow)]
)
def test_monotonicity(k, controlled, monkeypatch):
    for tiling in ("_CPU", "_CPU_FEW_ROWS"):  # so that ties straddle the blocks
        monkeypatch.setattr(band, tiling, band.Tiling(8, 16))
    order = np.argsort(X, kind="stable")
    x, y, z, w, group = (column[order] for column in (X, Y + X / 2 + Z**3 / 7, Z, W, GROUP))
    windows = [(location, h) for h in (2.0, 0.75) for location in np.unique(x)[8:-8]]
    controls = Covariates(z[:, None], np.zeros((N, 0))) if controlled else None

    @quick_jit
    def run(y):
        sample = Regression(x, y, np.ones(N, bool), controls, weights=w, group=group)
        sample = jax.tree.map(jnp.asarray, sample)
        data, chosen = chetverikov.prepare(sample, ["rice"]), Windows(*jnp.array(windows).T)
        found = monotonicity_wild.group_scores(
            data, chosen, Weighting(k, "epanechnikov"), DESIGN.padded_length
        )
        adjusted = adjust(sample).y
        # With controls the adjusted y is linear in y, and this is its matrix.
        matrix = jax.jacfwd(lambda y: adjust(sample._replace(y=y)).y)(y)
        return monotonicity_wild.examine(KEY, NUMBERS, found, DESIGN), adjusted, matrix

    evidence, adjusted, matrix = jax.device_get(run(y))
    a = literal.window_coefficients(x, w, windows, k)
    residuals = literal.isotonic_residuals(x, adjusted, w, group)
    group_scores = literal.totals((a @ matrix * residuals).T, group, GROUPS)
    error = np.sqrt(np.sum(group_scores**2, axis=0))
    second, third = (
        np.array([np.average(residuals**power, weights=w * (abs(row) > 1e-9)) for row in a])
        for power in (2, 3)
    )
    floor = np.sqrt(np.sum(a**2, axis=1) * second)
    floored = np.maximum(error, floor * (np.sum(a**3, axis=1) * third / floor**3 < -0.05))
    assert 0 < np.mean(floored > error) < 1
    statistics = a @ adjusted / floored
    np.testing.assert_allclose(evidence.statistics[:, 0], statistics, rtol=1e-6)
    floored[statistics.argmax()] = error[statistics.argmax()]
    draws = evidence.draws[:, 0] * evidence.precision
    np.testing.assert_allclose(draws.T, multipliers(DESIGN) @ group_scores / floored, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("selection", [False, True])
def test_the_scores_give_a_groups_influence_on_the_first_stage(selection):
    rng = np.random.default_rng(1)
    x, u, noise = rng.normal(size=(3, 300))
    weights, instruments = rng.uniform(1, 3, 300), Covariates(u[:, None], np.zeros((300, 0)))
    selected = u + noise > 0 if selection else None
    stage = models._propensity if selection else models._control_function

    def first_stage(weights):
        given = {"instruments": instruments, "selected": selected, "weights": weights}
        return stage(Regression(x + u, noise, np.ones(300, bool), **given), 1)

    direction = weights * (np.arange(300) % 7 == 0)  # more weight on one group
    found, moved = quick_jit(lambda w: jax.jvp(first_stage, (w,), (direction,)))(weights)
    predicted = found.factors @ found.scores[::7].sum(axis=0)
    np.testing.assert_allclose(predicted, moved.estimate, atol=1e-7)
    if not selection:
        fit = sm.WLS((x + u), sm.add_constant(u), weights).fit()
        assert np.corrcoef(found.estimate, fit.resid)[0, 1] == pytest.approx(1)


def test_independence():
    family = Family("cf", True)
    sides = [independence.transform(side, "cf") for side in (X, Y)]

    @quick_jit
    def run(weights):
        f, g = (principal_features(family, side, 64).unscaled(24) for side in sides)
        found = independence_wild.group_scores(f, g, weights, DESIGN)
        null = independence_wild.null(KEY, NUMBERS, "cvm", family, found, DESIGN)
        return independence_wild.norm("cvm", family, found.process), null

    # Any square roots of the whole Gram matrices serve as the functions' values.
    spectra = [np.linalg.eigh(independence.gram(side, side, "cf")) for side in sides]
    f, g = (axes * np.sqrt(values.clip(0)) for values, axes in spectra)
    process, group_scores = literal.of_independence(f, g, W, GROUP, GROUPS)
    statistic, null = run(W)
    assert statistic == pytest.approx(np.sum(process**2), rel=1e-4)
    flipped = np.tensordot(multipliers(DESIGN), group_scores, 1)
    np.testing.assert_allclose(null, np.sum(flipped**2, axis=(1, 2)), rtol=1e-4)
    assert run(np.ones(N))[0] == pytest.approx(independence.cvm(X, Y, "cf"), rel=1e-4)


def test_scan():
    data = np.c_[X, Y - X / 4]
    found = quick_jit(scan_wild.statistic_and_null)(KEY, NUMBERS, mid_ranks(data), W, DESIGN)
    statistic, null = literal.scan(data, scan_wild.CUTS, W, GROUP, GROUPS, multipliers(DESIGN))
    assert found[0] == pytest.approx(statistic)
    np.testing.assert_allclose(found[1], null, rtol=1e-5)
