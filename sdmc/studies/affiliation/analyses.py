"""What an affiliation study records of one sample."""

from collections.abc import Sequence

from jax import Array

from sdmc.affiliation import METHODS
from sdmc.affiliation.traced import run_test
from sdmc.core import validation
from sdmc.core.outcome import Outcome, rejection


def rejections(
    key: Array,
    sample: Array,
    *,
    tests: Sequence[str],
    beta: float | None,
    ranks: bool,
    nodes: int | None,
    variance: str,
    continuous: bool,
    n_resamples: int,
    alpha: float,
    critical: str = "normal",
    pvalues: bool = False,
) -> dict[str, Outcome]:
    settings = beta, ranks, nodes, variance, n_resamples, alpha, critical, continuous
    validation.check_choices("tests", tests, METHODS)
    found = {test: run_test(key, sample, test, *settings) for test in tests}
    return {
        test: rejection(own) | ({"pvalue": own["pvalue"]} if pvalues else {})
        for test, own in found.items()
    }
