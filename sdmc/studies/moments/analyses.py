"""Each selection's decision. It uses public names only."""

from collections.abc import Sequence

from jax import Array

from sdmc import kernels
from sdmc.studies.moments.dgps import MomentSample, design_of


def rejections(
    key: Array,
    sample: MomentSample,
    *,
    tests: Sequence[str],
    n_resamples: int,
    alpha: float,
    rows: str = "independent",
    resampling: str = "auto",
) -> dict[str, dict[str, Array]]:
    """A test is a selection, or "tilted" for "gms" with the tilt."""
    options, outcomes = design_of(rows, len(sample.moments)), {}
    options.update(
        weights=sample.weights, resampling=resampling, n_resamples=n_resamples, alpha=alpha
    )
    for test in tests:
        options.update(selection="gms" if test == "tilted" else test, tilt=test == "tilted")
        found = kernels.moment_inequality(key, sample.moments, **options)
        outcomes[test] = {"reject": found["reject"], "failed": found["failed"]}
    return outcomes
