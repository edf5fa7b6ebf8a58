"""Each family's public default under a design."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from sdmc.affiliation import traced as affiliation
from sdmc.affiliation.inputs import AffiliationOptions
from sdmc.core.outcome import rejection
from sdmc.core.validation import check_choice
from sdmc.dominance import traced as dominance
from sdmc.dominance.options import BAND
from sdmc.independence import traced as independence
from sdmc.independence.kernel.families import Family
from sdmc.inference.runner import Runner, in_trace
from sdmc.inference.traced import TwoSamples
from sdmc.monotonicity import traced as monotonicity
from sdmc.monotonicity.kernel import slices
from sdmc.monotonicity.kernel.models import Regression
from sdmc.monotonicity.kernel.weights import Weighting
from sdmc.studies.calibration.analyses import ByMethod, every_dominance_test
from sdmc.studies.calibration.random_dgps import Rows


def _monotonicity(runner: Runner, rows: Rows) -> ByMethod:
    present, group = jnp.ones(len(rows.x), bool), jnp.asarray(rows.scheme.of_row)
    sample = slices.whole(Regression(rows.x, rows.y, present, weights=rows.weights, group=group))
    options = ["rice"], Weighting(0, "epanechnikov")
    found = monotonicity.run_tests(runner, sample, *options, scheme=rows.scheme)
    return {"chetverikov": rejection(found["rice", "step-down"])}


def _affiliation(runner: Runner, rows: Rows) -> ByMethod:
    data = jnp.column_stack([rows.x, rows.y])
    found = affiliation.run_test(runner, data, AffiliationOptions("scan"), False, *rows[2:])
    return {"scan": rejection(found)}


def _independence(runner: Runner, rows: Rows) -> ByMethod:
    family = Family("cf", standardize=True)
    return {"cf": rejection(independence.run_test(runner, rows.x, rows.y, family, *rows[2:]))}


_TESTS = {
    "dominance": every_dominance_test,
    "monotonicity": _monotonicity,
    "affiliation": _affiliation,
    "independence": _independence,
}


def rejections(
    key: Array, sample: TwoSamples | Rows, *, test: str, n_resamples: int, alpha: float
) -> ByMethod:
    analyse: Any = _TESTS[check_choice("test", test, _TESTS)]
    return analyse(in_trace(key, n_resamples, alpha), sample)


def band_excludes_zero(
    key: Array, sample: TwoSamples, *, n_resamples: int, alpha: float
) -> ByMethod:
    """Under the null D is zero everywhere, so a band that excludes zero has missed."""
    (found,) = dominance.run_tests(in_trace(key, n_resamples, alpha), sample, [BAND])
    return {"band": rejection(found)}
