"""Each public test with its defaults, once for each of its methods."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from sdmc import kernels
from sdmc.choices import AffiliationMethod, values_of
from sdmc.core.decision import at_most
from sdmc.core.outcome import Outcome, rejection
from sdmc.dominance import traced as dominance
from sdmc.dominance.kernel.methods import METHODS as DOMINANCE_METHODS
from sdmc.dominance.options import dominance_variant, nondominance_variant
from sdmc.independence import traced as independence
from sdmc.independence.kernel.criterion import Model, ModelData
from sdmc.independence.kernel.families import FAMILIES, Family
from sdmc.inference.runner import Runner, in_trace
from sdmc.inference.traced import TwoSamples
from sdmc.monotonicity.kernel import slices
from sdmc.monotonicity.kernel.models import Regression
from sdmc.studies.monotonicity.analyses import competitor_rejections

_ALL_METHODS_UP_TO = 500  # rows; some cost their square or more
_GRAMS_UP_TO = 100

ByMethod = dict[str, Outcome]


def every_dominance_test(runner: Runner, sample: TwoSamples) -> ByMethod:
    tests = [dominance_variant(method, tilt=True) for method in DOMINANCE_METHODS]
    found = dominance.run_tests(runner, sample, tests)
    return dict(zip(DOMINANCE_METHODS, map(rejection, found), strict=True))


def _nondominance(runner: Runner, sample: TwoSamples) -> ByMethod:
    criticals = "normal", "bootstrap"
    outcomes: ByMethod = {}
    tests = [nondominance_variant(critical, correction=True) for critical in criticals]
    for order, suffix in {1: "", 2: ", order 2"}.items():
        found = dominance.run_tests(runner, sample, tests, order)
        outcomes |= {
            c + suffix: rejection(outcome) for c, outcome in zip(criticals, found, strict=True)
        }
    return outcomes


def _monotonicity(runner: Runner, rows: Array) -> ByMethod:
    x, y = rows.T
    default = kernels.monotonicity(x=x, y=y, **vars(runner))
    outcomes = {"chetverikov": rejection(default)}
    if len(rows) <= _ALL_METHODS_UP_TO:
        whole = slices.whole(Regression(x, y, jnp.ones(len(x), bool)))
        outcomes |= competitor_rejections(runner, whole, 0.4, as_published=False)
    return outcomes


def _affiliation(runner: Runner, rows: Array) -> ByMethod:
    outcomes = {}
    for method in values_of(AffiliationMethod):
        found = kernels.affiliation(data=rows, method=method, **vars(runner))
        outcomes[method] = rejection(found) | {"reject_at_10": at_most(found["pvalue"], 0.1)}
    return outcomes


def _independence(runner: Runner, rows: Array) -> ByMethod:
    x, w = jnp.split(rows, [rows.shape[1] // 2], axis=1)
    # The public test also takes Gram matrices where the rank is high beside the rows.
    sizing = independence.GRAM_MATRICES if len(rows) <= _GRAMS_UP_TO else independence.FIXED_SIZES
    cases = {name: (name, "cvm") for name in FAMILIES} | {"ks": ("cf", "ks")}
    outcomes = {}
    for name in cases if len(rows) <= _ALL_METHODS_UP_TO else ["cf"]:
        family, statistic = cases[name]
        functions = Family(family, standardize=True)
        found = independence.run_test(runner, x, w, functions, statistic=statistic, sizing=sizing)
        outcomes[name] = rejection(found)
    return outcomes


def _linear(x: Array, y: Array, theta: Array) -> Array:
    return y - theta[0] * x


def _specification(runner: Runner, rows: Array) -> ByMethod:
    x, shocks = rows[:, 0] / 100, rows[:, 1]
    model = Model(_linear, Family("cf", standardize=True), None)
    sample = ModelData(x, x + shocks, jnp.array([[-3.0, 5.0]]))
    return {"cf": rejection(independence.specification(runner, model, sample))}


_TESTS = {
    "dominance": every_dominance_test,
    "nondominance": _nondominance,
    "monotonicity": _monotonicity,
    "affiliation": _affiliation,
    "independence": _independence,
    "specification": _specification,
}


def _is_refused(test: str, sample: Any) -> Array:
    """Whether the public test would refuse this sample, and so give no answer."""
    if test == "dominance":
        return jnp.ptp(jnp.concatenate([sample.x, sample.y])) == 0
    if test == "nondominance":  # the interval must lie within both samples' ranges
        low, high = sample.interval
        return jnp.array([(low < v.min()) | (v.max() < high) for v in (sample.x, sample.y)]).any()
    return jnp.any(jnp.ptp(sample, axis=0) == 0)


def rejections(
    key: Array, sample: Any, *, test: str, n_resamples: dict[str, int], alpha: float
) -> ByMethod:
    """``n_resamples`` has an entry for each test. The two tests of dominance share one."""
    count, refused = n_resamples[test.removeprefix("non")], _is_refused(test, sample)
    outcomes = _TESTS[test](in_trace(key, count, alpha), sample)  # type: ignore[operator]
    return {name: o | {"failed": o.get("failed", False) | refused} for name, o in outcomes.items()}
