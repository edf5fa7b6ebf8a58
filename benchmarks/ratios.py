"""Each kernel beside its baseline. A row is (ours, rival, compile, our time, the rival's)."""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import jax
import numpy as np

import sdmc
from benchmarks import baselines, files, parts, resampling, rivals
from benchmarks.timing import Contender, race, seconds, study_contender
from sdmc.affiliation.kernel.nodes import read_nodes
from sdmc.dominance.kernel.pooled import pool
from sdmc.dominance.kernel.tilt import solve_tilt
from sdmc.studies.affiliation import dgps as affiliation_dgps
from sdmc.studies.dominance import analyses as dominance_study
from sdmc.studies.dominance import dgps as dominance_dgps
from sdmc.studies.monotonicity import analyses as monotonicity_study
from sdmc.studies.monotonicity import dgps as monotonicity_dgps

Row = tuple[str, str, float, float, float]

A0 = [round(0.05 * step, 2) for step in range(10)]
RNG = np.random.default_rng(0)


def dominance() -> Iterator[Row]:
    tests = ["lsw", "lsw_el", "as", "as_el"]
    settings = {
        "order": 1,
        "interval": [0.05, 0.95],
        "n_resamples": 499,
        "alpha": 0.05,
        "floor": False,
    }
    analyse = partial(dominance_study.rejections, tests=tests, **settings)
    grid = {"n": [512], "a0": A0}
    ours, compiling = study_contender(dominance_dgps.lsw_alternative, analyse, grid, 60)
    dense = Contender(lambda: [baselines.dominance(RNG, 512, a0, 499) for a0 in A0 * 3], 30)
    name = "dominance: four tests with the tilt, n = 512"
    yield name, "dense float32 NumPy, no tilt", compiling, *race(ours, dense)
    if find_spec("pysdtest"):
        times = race(ours, Contender(_pysdtest), rounds=3)
        yield name, "PySDTest's contact-set test, 100 grid points", compiling, *times


def _pysdtest() -> None:
    np.trapz = np.trapezoid  # gone from NumPy, but PySDTest still calls it
    import pysdtest

    x, y = baselines.dominance_sample(RNG, 512, 0.2)
    options = {"ngrid": 100, "s": 1, "resampling": "paired_bootstrap", "nboot": 499, "quiet": True}
    pysdtest.test_sd_contact(x, y, **options).testing()


def tilt() -> Iterator[Row]:
    import cvxpy as cp

    def analyse(key: Any, sample: Any) -> dict[str, Any]:
        pooled = pool(sample.x, sample.y, np.array([0.05, 0.95]), None, paired=True, order=1)
        return {"tilt": {"largest": solve_tilt(pooled).weights.max()}}

    def primal() -> None:
        _, g = baselines.moment_matrix(*baselines.dominance_sample(RNG, 512, 0.2))
        p = cp.Variable(512)
        cp.Problem(cp.Maximize(cp.sum(cp.log(p))), [g.T @ p <= 0, cp.sum(p) == 1]).solve(
            cp.CLARABEL
        )

    grid = {"n": [512], "a0": A0}
    ours, compiling = study_contender(dominance_dgps.lsw_alternative, analyse, grid, 60)
    yield (
        "the tilt alone, n = 512",
        "CVXPY with Clarabel",
        compiling,
        *race(ours, Contender(primal), rounds=3),
    )


def monotonicity() -> Iterator[Row]:
    generate = partial(monotonicity_dgps.chetverikov, case=3, noise="normal", design="uniform")
    settings = {"k": 0, "kernel": "epanechnikov", "smallest_bandwidth": 0.4, "n_resamples": 500}
    tests = monotonicity_study.TESTS[3:]
    analyse = partial(
        monotonicity_study.paper_tests, tests=tests, alpha=0.1, gamma=0.01, **settings
    )
    ours, compiling = study_contender(generate, analyse, {"n": [500]}, 40)
    rival = Contender(lambda: [baselines.monotonicity(RNG, 500, 500) for _ in range(8)], 8)
    yield (
        "monotonicity: six CS and IS tests, n = 500",
        "vectorised NumPy",
        compiling,
        *race(ours, rival),
    )


def affiliation() -> Iterator[Row]:
    def analyse(key: Any, sample: Any) -> dict[str, Any]:
        return {"jpw": sdmc.kernels.affiliation(key, sample, ranks=False, critical="normal")}

    generate = partial(affiliation_dgps.dgp1, rho=-0.7)
    ours, compiling = study_contender(generate, analyse, {"n": [1000]}, 100)
    data, nodes = np.asarray(generate(jax.random.key(0), n=1000), float), read_nodes(None, 2, 0)
    same = sdmc.affiliation_test(data, ranks=False, critical="normal").statistic
    np.testing.assert_allclose(baselines.jpw(data, *nodes), same, rtol=1e-3)
    rival = Contender(lambda: [baselines.jpw(data, *nodes) for _ in range(3)], 3)
    yield (
        "affiliation: jpw, n = 1000",
        "vectorised NumPy, same nodes",
        compiling,
        *race(ours, rival),
    )


def independence() -> Iterator[Row]:
    x, w = RNG.normal(size=(2, 500, 2))
    test = partial(sdmc.independence_test, x, w, n_resamples=499)
    first, ours = seconds(test), Contender(lambda: [test() for _ in range(10)], 10)
    for name, theirs in rivals.of_independence(x, w, 499):
        theirs()
        fast, slow = race(ours, Contender(theirs))
        yield "independence: one cf test, n = 500", name, first - fast, fast, slow


ALL = {f.__name__: f for f in (dominance, tilt, monotonicity, affiliation, independence)}
ALL |= {
    f.__name__: f
    for f in (parts.bootstrap, parts.likelihood, resampling.wild, resampling.permutation, files.csv)
}
