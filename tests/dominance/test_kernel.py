"""The kernel against the literal formulas, and its tilt against CVXPY."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sdmc.dominance.evidence import examine
from sdmc.dominance.kernel import loops
from sdmc.dominance.kernel.pooled import pool
from sdmc.dominance.kernel.tilt import solve_tilt
from sdmc.inference.bootstraps import ROW_BOOTSTRAP
from sdmc.inference.likelihood import Status
from sdmc.studies.dominance import analyses
from tests.helpers import quick_jit
from tests.reference import dominance as literal

pytestmark = pytest.mark.usefixtures("float64")

# order, paired, weighted
SETTINGS = [
    (1, True, False),
    (1, False, True),
    pytest.param(2, True, True, marks=pytest.mark.long),
    pytest.param(2, False, False, marks=pytest.mark.long),  # here y has thrice the rows
    pytest.param(3, True, False, marks=pytest.mark.long),
]
RESAMPLES = 5
TESTS = [test for test in analyses.TESTS.values() if not test.establishes]


def draw(seed, paired, weighted, n=40, ties=False):
    rng = np.random.default_rng(seed)
    x, y = (
        rng.normal(-0.2, 1, n),
        rng.normal(0, 1.3, n if paired else n + 15 if weighted else 3 * n),
    )
    x, y = (np.round(2 * v) / 2 for v in (x, y)) if ties else (x, y)
    weights = [rng.lognormal(0, 0.6, len(v)) for v in ([x] if paired else [x, y])]
    return x, y, weights if weighted else None


@cache
def compiled_kernel(order, paired):
    @quick_jit
    def run(x, y, interval, weights):
        pooled = pool(x, y, interval, weights, paired=paired, order=order)
        evidence = examine(pooled, TESTS)
        counts = ROW_BOOTSTRAP.bootstrap_weights(jax.random.key(1), jnp.arange(RESAMPLES), pooled)
        arguments = (
            pooled,
            ROW_BOOTSTRAP,
            evidence.points,
            [t.formulas for t in TESTS],
            counts,
        )
        return evidence, counts, loops.by_scan(*arguments), loops.by_cumsum(*arguments), pooled.t

    return run


@pytest.mark.parametrize(("order", "paired", "weighted"), SETTINGS)
@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("whole_range", [False, True])
def test_statistics_and_resamples_equal_the_formulas(order, paired, weighted, ties, whole_range):
    x, y, weights = draw(order, paired, weighted, ties=ties)
    interval = np.array([min(*x, *y), max(*x, *y)] if whole_range else [-1.0, 1.2])
    evidence, counts, by_scan, by_cumsum, t = compiled_kernel(order, paired)(
        x, y, interval, weights
    )
    np.testing.assert_allclose(by_scan, by_cumsum, rtol=1e-4, atol=1e-9)

    grid = literal.paper_grid(x, y, interval)
    grid = grid if order == 1 else np.union1d(grid, np.linspace(*interval, 20_001))
    if (order, ties, whole_range) == (3, False, True):
        # The floor under `as` steps down just after each pair that differs, and a finer grid would
        # find the supremum there. The statistic and its resamples look at the same points.
        grid = np.unique(t)
    samples = literal.moments(x, y, grid, order, paired)
    sparse = literal.sparse(x, y, grid, order, paired, weights)
    tilted = np.asarray(evidence.tilt.weights) @ np.vstack(samples)
    for column, test in enumerate(TESTS):
        method = test.method
        unit = np.ptp(interval) ** test.formulas.unit_power(order)
        exact = order == 1 or method == "lsw"
        assert evidence.statistics[column] * unit == pytest.approx(
            literal.statistic(method, samples, grid, order, weights, sparse),
            rel=1e-6 if exact else 1e-3,
        )
        guide = tilted.round(12) if test.tilted else None
        expected = [
            literal.resampled_statistic(method, samples, grid, order, weights, split, guide, sparse)
            for c in np.asarray(counts, float).T
            for split in [[c] if paired else np.split(c, [len(x)])]
        ]
        # Above order 1, a supremum at the edge of the selected set is as fine as the nodes.
        error = 1e-5 if order == 1 else 2e-3 if method in ("lsw", "bd") else 3e-2
        np.testing.assert_allclose(by_scan[:, column] * unit, expected, atol=error * max(expected))


@pytest.mark.parametrize(("order", "paired", "weighted"), SETTINGS[2:])
def test_integral_is_exact_across_a_wide_gap(order, paired, weighted):
    x, y, weights = draw(7, paired, weighted)
    x[0] = 1e4
    interval = np.array([min(*x, *y), 1e4])
    evidence = compiled_kernel(order, paired)(x, y, interval, weights)[0]
    grid = np.union1d(np.r_[x, y], interval[0] + np.geomspace(1e-4, np.ptp(interval), 100_001))
    expected = literal.statistic(
        "lsw", literal.moments(x, y, grid, order, paired), grid, order, weights
    )
    assert expected > 0
    assert evidence.statistics[0] * np.ptp(interval) ** (2 * order - 1) == pytest.approx(
        expected, rel=1e-5
    )


@pytest.mark.long
@pytest.mark.parametrize(("order", "paired", "weighted"), [*SETTINGS, (3, False, True)])
def test_tilt_equals_cvxpy_and_zeroes_just_the_rows_that_can_have_no_mass(order, paired, weighted):
    @quick_jit
    def solve(x, y, interval, weights):
        return solve_tilt(pool(x, y, interval, weights, paired=paired, order=order))

    seen = set()
    for seed in range(10):
        x, y, weights = draw(seed, paired, weighted, n=14, ties=seed % 2)
        y = y + 9 * (seed == 9)
        interval = np.array([min(*x, *y), max(*x, *y)] if seed % 3 == 0 else [-0.8, 0.9])
        found = solve(x, y, interval, weights)
        samples = literal.moments(x, y, literal.paper_grid(x, y, interval), order, paired)
        possible = literal.can_have_mass(samples)
        seen.add("none" if not possible.any() else "all" if possible.all() else "some")
        if not possible.any():
            assert found.status == Status.NO_ROWS_LEFT
            continue
        assert found.status == Status.SOLVED
        assert found.residual <= 1e-9
        np.testing.assert_array_equal(found.weights > 0, possible)
        np.testing.assert_allclose(
            found.weights, literal.tilt(samples, weights, ~possible), atol=2e-5
        )
    assert seen == {"none", "some", "all"}


def test_a_full_working_set_reports_itself():
    rng = np.random.default_rng(0)
    x, y = rng.normal(-0.5, 1, 400), rng.normal(0, 1, 400)
    solve = quick_jit(
        lambda: solve_tilt(pool(x, y, jnp.array([-2.0, 2]), None, paired=True, order=1), 2)
    )
    found = solve()
    assert found.status == Status.WORKING_SET_FULL
    assert found.failed
    np.testing.assert_allclose(found.weights, 1 / 400)


def test_chunk_size_changes_no_draw():
    @quick_jit
    def counts(numbers):
        pooled = pool(jnp.zeros(30), jnp.ones(45), jnp.arange(2.0), None, paired=False, order=1)
        return ROW_BOOTSTRAP.bootstrap_weights(jax.random.key(0), numbers, pooled)

    together = np.asarray(counts(jnp.arange(12)))
    np.testing.assert_array_equal(together[:, 5:9], counts(jnp.arange(5, 9)))
    assert (together[:30].sum(axis=0) == 30).all()
    assert (together[30:].sum(axis=0) == 45).all()
