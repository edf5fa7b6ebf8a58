"""What a test hands back inside a study."""

import jax.numpy as jnp
from jax import Array

from sdmc.core.decision import Decision
from sdmc.core.measures import PVALUE, RESAMPLED

Outcome = dict[str, Array]


def outcome_of(decision: Decision, failed: Array, null: Array | None = None) -> Outcome:
    """Return a test's measures. A p-value that is not a number counts as a failure too.

    The first of its resampled statistics, ``null``, is what a warp-speed study needs.
    """
    found: Outcome = decision._asdict() | {"failed": failed | jnp.isnan(decision.pvalue)}
    return found if null is None else found | {RESAMPLED: null[0].astype(jnp.float64)}


def rejection(outcome: Outcome) -> Outcome:
    """Keep what a study of size or power records."""
    return {"reject": outcome["reject"], PVALUE: outcome["pvalue"], "failed": outcome["failed"]}
