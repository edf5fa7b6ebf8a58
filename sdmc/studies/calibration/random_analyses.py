"""Each family's public default under a design."""

import jax.numpy as jnp
from jax import Array

from sdmc.affiliation import traced as affiliation
from sdmc.affiliation.inputs import AffiliationOptions
from sdmc.core.outcome import Outcome, rejection
from sdmc.core.validation import check_choice
from sdmc.dominance import traced as dominance
from sdmc.dominance.kernel.methods import METHODS
from sdmc.dominance.options import BAND, dominance_variant
from sdmc.independence import traced as independence
from sdmc.independence.kernel.families import Family
from sdmc.inference.traced import TwoSamples
from sdmc.monotonicity import traced as monotonicity
from sdmc.monotonicity.kernel import slices
from sdmc.monotonicity.kernel.models import Regression
from sdmc.monotonicity.kernel.weights import Weighting
from sdmc.studies.calibration.random_dgps import Rows

ByMethod = dict[str, Outcome]


def _dominance(key: Array, sample: TwoSamples, n_resamples: int, alpha: float) -> ByMethod:
    tests = [dominance_variant(method, tilt=True) for method in METHODS]
    found = dominance.run_tests(key, sample, tests, 1, None, n_resamples, alpha)
    return {test.method: outcome for test, outcome in zip(tests, found, strict=True)}


def _monotonicity(key: Array, rows: Rows, n_resamples: int, alpha: float) -> ByMethod:
    present, group = jnp.ones(len(rows.x), bool), jnp.asarray(rows.scheme.of_row)
    sample = slices.whole(Regression(rows.x, rows.y, present, weights=rows.weights, group=group))
    options = ["rice"], Weighting(0, "epanechnikov"), n_resamples, alpha
    found = monotonicity.run_tests(key, sample, *options, scheme=rows.scheme)
    return {"chetverikov": found["rice", "step-down"]}


def _affiliation(key: Array, rows: Rows, n_resamples: int, alpha: float) -> ByMethod:
    data = jnp.column_stack([rows.x, rows.y])
    options = AffiliationOptions("scan"), n_resamples, alpha
    return {"scan": affiliation.run_test(key, data, *options, False, rows.weights, rows.scheme)}


def _independence(key: Array, rows: Rows, n_resamples: int, alpha: float) -> ByMethod:
    family = Family("cf", standardize=True)
    return {"cf": independence.run_test(key, rows.x, rows.y, family, n_resamples, alpha, *rows[2:])}


_TESTS = {
    "dominance": _dominance,
    "monotonicity": _monotonicity,
    "affiliation": _affiliation,
    "independence": _independence,
}


def rejections(
    key: Array, sample: TwoSamples | Rows, *, test: str, n_resamples: int, alpha: float
) -> ByMethod:
    found = _TESTS[check_choice("test", test, _TESTS)](key, sample, n_resamples, alpha)  # type: ignore[operator]
    return {method: rejection(outcome) for method, outcome in found.items()}


def band_excludes_zero(
    key: Array, sample: TwoSamples, *, n_resamples: int, alpha: float
) -> ByMethod:
    """Under the null D is zero everywhere, so a band that excludes zero has missed."""
    (found,) = dominance.run_tests(key, sample, [BAND], 1, None, n_resamples, alpha)
    return {"band": rejection(found)}
