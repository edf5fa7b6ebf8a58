"""The public tests on so many rows that the wild bootstrap takes its short cuts.

Some of those are chosen from the data, and so cannot be traced. This study is in plain Python.
"""

from typing import Any

import jax
import numpy as np

from sdmc.affiliation.api import affiliation_test
from sdmc.core.execution import computing
from sdmc.dominance.api import dominance_test
from sdmc.independence.api import independence_test
from sdmc.monotonicity.api import monotonicity_test
from sdmc.studies.calibration import dgps


def true_null(rng: np.random.Generator, *, test: str, data: str, n: int) -> Any:
    with computing():
        key = jax.random.key(rng.integers(2**32))
        return jax.device_get(dgps.true_null(key, test=test, data=data, n=n))


def rejections(
    rng: np.random.Generator, sample: Any, *, test: str, n_resamples: int, alpha: float
) -> dict[str, Any]:
    options: dict[str, Any] = {"resampling": "signs", "n_resamples": n_resamples, "alpha": alpha}
    options["seed"] = rng.integers(2**32)
    results: list[Any]
    if test == "dominance":
        results = [
            dominance_test(sample.x, sample.y, paired=sample.paired, method=method, **options)
            for method in ("lsw", "as")
        ]
    elif test == "affiliation":
        results = [affiliation_test(sample, method="scan", **options)]
    else:
        function = monotonicity_test if test == "monotonicity" else independence_test
        results = [function(sample[:, 0], sample[:, 1], **options)]
    return {result.method: {"reject": result.reject} for result in results}
