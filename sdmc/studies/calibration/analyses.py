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
from sdmc.inference.traced import TwoSamples
from sdmc.monotonicity.kernel import slices
from sdmc.monotonicity.kernel.models import Regression
from sdmc.studies.monotonicity.analyses import competitor_rejections

_ALL_METHODS_UP_TO = 500  # rows; some cost their square or more
_GRAMS_UP_TO = 100

ByMethod = dict[str, Outcome]


def _dominance(key: Array, sample: TwoSamples, n_resamples: int, alpha: float) -> ByMethod:
    tests = [dominance_variant(method, tilt=True) for method in DOMINANCE_METHODS]
    found = dominance.run_tests(key, sample, tests, 1, None, n_resamples, alpha)
    return dict(zip(DOMINANCE_METHODS, map(rejection, found), strict=True))


def _nondominance(key: Array, sample: TwoSamples, n_resamples: int, alpha: float) -> ByMethod:
    criticals = "normal", "bootstrap"
    outcomes: ByMethod = {}
    tests = [nondominance_variant(critical, correction=True) for critical in criticals]
    for order, suffix in {1: "", 2: ", order 2"}.items():
        found = dominance.run_tests(key, sample, tests, order, None, n_resamples, alpha)
        outcomes |= {
            c + suffix: rejection(outcome) for c, outcome in zip(criticals, found, strict=True)
        }
    return outcomes


def _monotonicity(key: Array, rows: Array, n_resamples: int, alpha: float) -> ByMethod:
    x, y = rows.T
    default = kernels.monotonicity(key, x, y, n_resamples=n_resamples, alpha=alpha)
    outcomes = {"chetverikov": rejection(default)}
    if len(rows) <= _ALL_METHODS_UP_TO:
        whole = slices.whole(Regression(x, y, jnp.ones(len(x), bool)))
        outcomes |= competitor_rejections(key, whole, 0.4, n_resamples, alpha, as_published=False)
    return outcomes


def _affiliation(key: Array, rows: Array, n_resamples: int, alpha: float) -> ByMethod:
    outcomes = {}
    for method in values_of(AffiliationMethod):
        found = kernels.affiliation(key, rows, method=method, n_resamples=n_resamples, alpha=alpha)
        outcomes[method] = rejection(found) | {"reject_at_10": at_most(found["pvalue"], 0.1)}
    return outcomes


def _independence(key: Array, rows: Array, n_resamples: int, alpha: float) -> ByMethod:
    x, w = jnp.split(rows, [rows.shape[1] // 2], axis=1)
    # The public test also takes Gram matrices where the rank is high beside the rows.
    sizing = independence.GRAM_MATRICES if len(rows) <= _GRAMS_UP_TO else independence.FIXED_SIZES
    cases = {name: (name, "cvm") for name in FAMILIES} | {"ks": ("cf", "ks")}
    outcomes = {}
    for name in cases if len(rows) <= _ALL_METHODS_UP_TO else ["cf"]:
        family, statistic = cases[name]
        options = (
            Family(family, standardize=True),
            n_resamples,
            alpha,
            None,
            None,
            statistic,
            sizing,
        )
        outcomes[name] = rejection(independence.run_test(key, x, w, *options))
    return outcomes


def _linear(x: Array, y: Array, theta: Array) -> Array:
    return y - theta[0] * x


def _specification(key: Array, rows: Array, n_resamples: int, alpha: float) -> ByMethod:
    x, shocks = rows[:, 0] / 100, rows[:, 1]
    model = Model(_linear, Family("cf", standardize=True), None)
    sample = ModelData(x, x + shocks, jnp.array([[-3.0, 5.0]]))
    return {"cf": rejection(independence.specification(key, model, sample, n_resamples, alpha))}


_TESTS = {
    "dominance": _dominance,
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
    outcomes = _TESTS[test](key, sample, count, alpha)  # type: ignore[operator]
    return {name: o | {"failed": o.get("failed", False) | refused} for name, o in outcomes.items()}
