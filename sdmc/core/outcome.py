"""What a test hands back inside a study."""

import jax.numpy as jnp
from jax import Array

from sdmc.core.decision import Decision

Outcome = dict[str, Array]


def outcome_of(decision: Decision, failed: Array) -> Outcome:
    """Return a test's measures. A p-value that is not a number counts as a failure too."""
    return decision._asdict() | {"failed": failed | jnp.isnan(decision.pvalue)}


def rejection(outcome: Outcome) -> Outcome:
    """Keep what a study of size or power records."""
    return {"reject": outcome["reject"], "failed": outcome["failed"]}
