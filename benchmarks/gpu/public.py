"""The programs that the public tests compile, found by running the tests on the CPU."""

import warnings
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

import sdmc
from sdmc.compiler.programs import Compiled, shapes_on
from sdmc.sampling.designs import MANY_ROWS
from sdmc.studies.intervals.analyses import gini

ROWS = 1000
_X, _Y, _Z = np.random.default_rng(0).normal(size=(3, ROWS))
_MANY = np.random.default_rng(1).normal(size=(2, MANY_ROWS))
_SIGNS: dict[str, Any] = {
    "cluster": np.arange(ROWS) // 20,
    "weights": np.exp(_Z),
    "resampling": "signs",
}


def _linear(x: Any, y: Any, theta: Any) -> Any:
    return y - theta[0] * x


TESTS: dict[str, Callable[[], Any]] = {
    "dominance_test": lambda: sdmc.dominance_test(_X, _Y, paired=True),
    "dominance_test, weighted": lambda: sdmc.dominance_test(
        _X, _Y, paired=False, order=2, weights=(np.exp(_Z), np.exp(-_Z))
    ),
    "dominance_test, clusters": lambda: sdmc.dominance_test(
        _X, _Y, paired=True, cluster=np.arange(ROWS) // 20
    ),
    "nondominance_test, replicates": lambda: sdmc.nondominance_test(
        _X,
        _Y + 1,
        paired=True,
        interval=(0, 1),
        critical="bootstrap",
        replicate_weights=np.arange(ROWS)[:, None] % 40 != np.arange(40),
        replicate_type="jackknife",
    ),
    "dominance_test, controls": lambda: sdmc.dominance_test(
        _X, _Y, paired=False, controls=(_Z, _X)
    ),
    "lorenz_test": lambda: sdmc.lorenz_test(np.exp(_X), np.exp(_Y), paired=False),
    "quantile_differences, signs": lambda: sdmc.quantile_differences(_X, _Y, paired=True, **_SIGNS),
    "almost_dominance_test": lambda: sdmc.almost_dominance_test(_X, _Y, paired=False),
    "monotonicity_test": lambda: sdmc.monotonicity_test(_X, _Y),
    "affiliation_test": lambda: sdmc.affiliation_test(np.c_[_X, _Y]),
    "affiliation_test, three columns": lambda: sdmc.affiliation_test(
        np.c_[_X, _Y, _Z], n_resamples=99
    ),
    "affiliation_test, scan": lambda: sdmc.affiliation_test(np.c_[_X, _Y], method="scan"),
    "independence_test": lambda: sdmc.independence_test(_X, _Y),
    "dominance_test, signs": lambda: sdmc.dominance_test(_X, _Y, paired=True, **_SIGNS),
    "monotonicity_test, signs": lambda: sdmc.monotonicity_test(_X, _Y, **_SIGNS),
    "affiliation_test, signs": lambda: sdmc.affiliation_test(
        np.c_[_X, _Y], method="scan", **_SIGNS
    ),
    "independence_test, signs": lambda: sdmc.independence_test(_X, _Y, **_SIGNS),
    "dominance_test, many rows": lambda: sdmc.dominance_test(
        *_MANY, paired=True, resampling="signs"
    ),
    "monotonicity_test, many rows": lambda: sdmc.monotonicity_test(*_MANY, resampling="signs"),
    "bootstrap": lambda: sdmc.bootstrap(gini, np.exp(_X)),
    "bootstrap, BCa of clusters": lambda: sdmc.bootstrap(
        gini, np.exp(_X), method="bca", cluster=_SIGNS["cluster"]
    ),
    "bootstrap, jackknife": lambda: sdmc.bootstrap(gini, np.exp(_X), **_SIGNS),
    "describe": lambda: sdmc.describe(np.exp(_X), _Y > 0, poverty_line=0.6, relative=True),
    "moment_inequality_test": lambda: sdmc.moment_inequality_test(np.c_[_X, _Y, _Z]),
    "moment_inequality_test, signs": lambda: sdmc.moment_inequality_test(np.c_[_X, _Y], **_SIGNS),
    "moment_confidence_set": lambda: sdmc.moment_confidence_set(
        lambda theta, data: data - theta, np.c_[_X, _Y, _Z], np.linspace(-1, 1, 21)
    ),
    "resampling_test, wild": lambda: sdmc.resampling_test(
        lambda y, x: y @ x,
        _Y,
        _X,
        null=sdmc.nulls.wild(lambda y, x: 0 * y, _SIGNS["cluster"]),
        double=True,
    ),
    "resampling_test, permutation": lambda: sdmc.resampling_test(
        lambda y, x: y @ x, _Y, _X, null=sdmc.nulls.permutation(_SIGNS["cluster"])
    ),
    "resampling_test, enumerated": lambda: sdmc.resampling_test(
        lambda y, x: y @ x, _Y[:6], _X[:6], null=sdmc.nulls.permutation()
    ),
    "specification_test": lambda: sdmc.specification_test(
        _linear, _X, _X + _Y, bounds=[(0, 3)], n_resamples=99
    ),
}


def programs_of(test: Callable[[], Any]) -> list[Callable[[Any], Any]]:
    """Return, for each program that a test calls, device -> that program lowered for the device."""
    calls: dict[Compiled, tuple[Any, Any]] = {}
    call = Compiled.__call__

    def recorded(self: Compiled, *arguments: Any, **keywords: Any) -> Any:
        calls[self] = arguments, keywords
        return call(self, *arguments, **keywords)

    with mock.patch.object(Compiled, "__call__", recorded), warnings.catch_warnings():
        warnings.simplefilter("ignore", sdmc.SdmcWarning)
        test()

    def lowering(program: Compiled, given: tuple[Any, Any]) -> Callable[[Any], Any]:
        def lower(device: Any) -> Any:
            arguments, keywords = shapes_on(device, given)
            return program.jitted.lower(*arguments, **keywords)

        return lower

    return [lowering(*entry) for entry in calls.items()]
