"""`resampling_test` beside a NumPy loop, wildboottest and SciPy."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import sdmc
from benchmarks.timing import Contender, race, seconds, study_contender
from sdmc.studies.resampling import wild_cluster

Row = tuple[str, str, float, float, float]
RNG, RESAMPLES = np.random.default_rng(0), 399
CLUSTER = np.arange(900) // 30


def _numpy_loop() -> float:
    y, x = RNG.normal(size=(2, 30))[:, CLUSTER] + RNG.normal(size=(2, 900))
    x, residuals = x - x.mean(), y - y.mean()

    def t_ratio(y: np.ndarray) -> float:
        scores = np.bincount(CLUSTER, x * (y - y.mean() - x * (x @ y) / (x @ x)))
        return abs(x @ y) / np.sqrt(scores @ scores)

    signs = RNG.choice([-1.0, 1.0], (RESAMPLES, 30))
    return np.mean(np.array([t_ratio(residuals * row[CLUSTER]) for row in signs]) >= t_ratio(y))


def _wildboottest() -> Any:
    from wildboottest.wildboottest import WildboottestCL

    y, x = RNG.normal(size=(2, 30))[:, CLUSTER] + RNG.normal(size=(2, 900))
    test = WildboottestCL(
        np.c_[np.ones(900), x], y, CLUSTER, np.array([0.0, 1.0]), RESAMPLES, seed=1
    )
    test.get_scores(bootstrap_type="11", impose_null=True)
    test.get_weights(weights_type="rademacher")
    for step in ("numer", "denom", "tboot", "vcov", "tstat", "pvalue"):
        getattr(test, f"get_{step}")()
    return test.pvalue


def wild() -> Iterator[Row]:
    test = partial(wild_cluster.wild, weights="rademacher", all_signs=True, n_resamples=RESAMPLES)
    grid = {"clusters": 30, "sizes": "equal", "treated": 0}
    ours, compiling = study_contender(
        wild_cluster.clustered, lambda *given: {"wild": test(*given)}, grid, 400
    )
    for name, rival in {"a NumPy loop": _numpy_loop, "wildboottest": _wildboottest}.items():
        rival()
        times = race(ours, Contender(lambda rival=rival: [rival() for _ in range(20)], 20))
        yield "wild cluster test, 900 rows", name, compiling, *times


def _difference(treated: Any, y: Any) -> Any:
    count, total = treated.sum(), treated @ y
    return total / count - (y.sum() - total) / (len(y) - count)


def permutation_test(rows: int) -> Any:
    treated, y = np.arange(rows) % 2 * 1.0, RNG.normal(size=rows)
    return sdmc.resampling_test(_difference, treated, y, null=sdmc.nulls.permutation())


def permutation() -> Iterator[Row]:
    def theirs() -> Any:
        return stats.permutation_test(
            RNG.normal(size=(2, 5000)),
            lambda x, y, axis: x.mean(axis) - y.mean(axis),
            vectorized=True,
            n_resamples=999,
            alternative="greater",
        )

    ours = partial(permutation_test, 10_000)
    first, (fast, slow) = seconds(ours), race(Contender(ours), Contender(theirs))
    yield "permutation test, 10,000 rows", "SciPy, vectorised", first - fast, fast, slow
