"""The public parts beside other libraries: the bootstrap, the solver and a confidence set."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy import stats

import sdmc
from benchmarks.timing import Contender, race, seconds, study_contender
from sdmc.studies.intervals.analyses import gini, mean

Row = tuple[str, str, float, float, float]
RNG = np.random.default_rng(0)


def correlation(x: Any, y: Any, w: Any) -> Any:
    x, y = x - x.mean(), y - y.mean()  # so that the sums below do not cancel
    mx, my = mean(x, w), mean(y, w)
    return (mean(x * y, w) - mx * my) / ((mean(x**2, w) - mx**2) * (mean(y**2, w) - my**2)) ** 0.5


def _numpy_gini(x: np.ndarray, axis: int) -> np.ndarray:
    n = x.shape[axis]
    return np.sort(x, axis) @ (2 * np.arange(n) + 1.0 - n) / (n * x.sum(axis))


def _numpy_correlation(x: np.ndarray, y: np.ndarray, axis: int) -> np.ndarray:
    x, y = x - x.mean(axis, keepdims=True), y - y.mean(axis, keepdims=True)
    return np.vecdot(x, y) / np.sqrt(np.vecdot(x, x) * np.vecdot(y, y))


def bootstrap() -> Iterator[Row]:
    x, y = RNG.lognormal(size=(2, 10_000))
    cases = {
        "Gini": (gini, _numpy_gini, [x]),
        "correlation": (correlation, _numpy_correlation, [x, x + y]),
    }
    for name, (weighted, plain, data) in cases.items():
        ours = partial(sdmc.bootstrap, weighted, *data, method="bca")
        theirs = partial(
            stats.bootstrap, data, plain, n_resamples=999, paired=len(data) > 1, batch=64
        )
        first, (fast, slow) = seconds(ours), race(Contender(ours), Contender(theirs), rounds=3)
        yield f"BCa of a {name}, n = 10,000", "SciPy, vectorised", first - fast, fast, slow


def likelihood() -> Iterator[Row]:
    import cvxpy as cp
    from statsmodels.emplike.descriptive import DescStatMV

    def generate(key: Any) -> Any:
        return jax.random.normal(key, (200, 10))

    def analyse(key: Any, moments: Any, equalities: Any) -> dict[str, Any]:
        found = sdmc.kernels.empirical_likelihood(moments, equalities=equalities)
        return {"solver": {"log_ratio": found["log_ratio"]}}

    def primal() -> None:
        p = cp.Variable(200)
        constraints = [RNG.normal(size=(10, 200)) @ p <= 0, cp.sum(p) == 1]
        cp.Problem(cp.Maximize(cp.sum(cp.log(p))), constraints).solve(cp.CLARABEL)

    def dual() -> None:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            DescStatMV(RNG.normal(size=(200, 10))).mv_test_mean(np.zeros(10))

    cases = [
        ("inequalities", (), "CVXPY with Clarabel", primal),
        ("equalities", range(10), "statsmodels", dual),
    ]
    for kind, equalities, rival, solve in cases:
        ours, compiling = study_contender(
            generate, partial(analyse, equalities=equalities), {}, 2000
        )
        times = race(ours, Contender(solve), rounds=3)
        yield f"empirical likelihood: 10 {kind}, n = 200", rival, compiling, *times


def confidence_set(points: int) -> None:
    """Forty moments of 205 rows, half of which bound a parameter from each side."""
    low = np.random.default_rng(1).normal(size=(205, 20))
    grid = np.linspace(-2, 4, points)
    sdmc.moment_confidence_set(lambda theta, low: np.c_[low - theta, theta - low - 2], low, grid)


def many_lengths(calls: int) -> None:
    """Each call compiles for a new length, and the programs must not pile up."""
    x = RNG.lognormal(size=50 + calls)
    for length in range(50, 50 + calls):
        sdmc.bootstrap(mean, x[:length])
