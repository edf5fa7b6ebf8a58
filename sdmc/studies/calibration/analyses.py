"""Each public test with its defaults, once for each of its methods."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from sdmc import kernels
from sdmc.affiliation import METHODS as AFFILIATION_METHODS
from sdmc.core.decision import at_most, decide
from sdmc.core.outcome import Outcome, rejection
from sdmc.dominance import traced as dominance
from sdmc.dominance.kernel.methods import METHODS as DOMINANCE_METHODS
from sdmc.dominance.kernel.variants import dominance_variant, nondominance_variant
from sdmc.independence.kernel import cvm, estimator, ks
from sdmc.independence.kernel.criterion import Model, ModelData
from sdmc.independence.kernel.families import FAMILIES, Family
from sdmc.monotonicity.kernel import slices
from sdmc.monotonicity.kernel.models import Regression
from sdmc.sampling.traced import TwoSamples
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
        outcomes |= {c + suffix: rejection(own) for c, own in zip(criticals, found, strict=True)}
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
    for method in AFFILIATION_METHODS:
        found = kernels.affiliation(key, rows, method=method, n_resamples=n_resamples, alpha=alpha)
        outcomes[method] = rejection(found) | {"reject_at_10": at_most(found["pvalue"], 0.1)}
    return outcomes


def _independence(key: Array, rows: Array, n_resamples: int, alpha: float) -> ByMethod:
    x, w = jnp.split(rows, [rows.shape[1] // 2], axis=1)
    numbers, outcomes = jnp.arange(n_resamples), {}
    for name in FAMILIES if len(rows) <= _ALL_METHODS_UP_TO else ["cf"]:
        family = Family(name, standardize=True)
        sides = family.transform(x), family.transform(w)
        if len(rows) <= _GRAMS_UP_TO:  # as the public test does where the rank is high
            null = cvm.exact_null(key, numbers, family, *sides)
            decision = decide(cvm.exact_statistic(family, *sides), null, alpha)
            outcomes[name] = {"reject": decision.reject, "failed": jnp.isnan(decision.pvalue)}
        else:
            options: dict[str, Any] = {"family": name, "n_resamples": n_resamples, "alpha": alpha}
            outcomes[name] = rejection(kernels.independence(key, x, w, **options))
    if len(rows) <= _ALL_METHODS_UP_TO:
        family = Family("cf", standardize=True)
        f, g = (ks.function_values(family, family.transform(side)) for side in (x, w))
        decision = decide(ks.statistic(family, f, g), ks.null(key, numbers, family, f, g), alpha)
        outcomes["ks"] = {"reject": decision.reject, "failed": jnp.isnan(decision.pvalue)}
    return outcomes


def _linear(x: Array, y: Array, theta: Array) -> Array:
    return y - theta[0] * x


def _specification(key: Array, rows: Array, n_resamples: int, alpha: float) -> ByMethod:
    x, shocks = rows[:, 0] / 100, rows[:, 1]
    model = Model(_linear, Family("cf", standardize=True), None)
    sample = ModelData(x, x + shocks, jnp.array([[-3.0, 5.0]]))
    fitted = estimator.fit(model, sample, estimator.coarse_search(model, sample))
    drawn = estimator.resample(key, jnp.arange(n_resamples), model, sample, fitted)
    # The public test leaves out the resamples in which the optimiser failed.
    beyond = jnp.sum(drawn.converged & (drawn.statistics >= fitted.statistic))
    return {"cf": {"reject": (1 + beyond) / (1 + drawn.converged.sum()) <= alpha * (1 + 1e-14)}}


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
