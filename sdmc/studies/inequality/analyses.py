"""What the studies of inequality record of one sample. They use the public defaults."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from sdmc.core.outcome import Outcome, rejection
from sdmc.inequality import traced
from sdmc.inequality.options import lorenz_options
from sdmc.inference.runner import in_trace
from sdmc.inference.traced import TwoSamples
from sdmc.studies.inequality.dgps import NODE_WEIGHTS, NODES, KnownIncomes, Margin


def _leaves_out(band: Outcome, curve: Array | float) -> Outcome:
    """A band rejects a curve if it leaves that out anywhere, by more than rounding."""
    outside = (curve < band["lower"] - 1e-9) | (curve > band["upper"] + 1e-9)
    return {"reject": outside.any(), "failed": band["failed"]}


def _true_lorenz_curve(margin: Margin) -> Array:
    held = jnp.append(0, jnp.cumsum(NODE_WEIGHTS * margin(jnp.asarray(NODES))))
    ranks = np.append(0, NODE_WEIGHTS.cumsum())
    return jnp.interp(lorenz_options((0, 1)), ranks, held / held[-1]).at[-1].set(1)


def lorenz(
    key: Array, sample: KnownIncomes, *, n_resamples: int, alpha: float
) -> dict[str, Outcome]:
    """Record the test's decision, and whether its band misses the true difference."""
    outcome, band = traced.lorenz(in_trace(key, n_resamples, alpha), sample.sample, (0, 1))
    truth = _true_lorenz_curve(sample.of_y) - _true_lorenz_curve(sample.of_x)
    return {"test": rejection(outcome), "misses_truth": _leaves_out(band, truth)}


def quantiles(
    key: Array, sample: KnownIncomes, *, n_resamples: int, alpha: float
) -> dict[str, Outcome]:
    """Record whether the band misses the true differences, and whether it excludes zero.

    Record too the test of equality, and whether the interval at the median misses the truth.
    """
    band = traced.quantiles(in_trace(key, n_resamples, alpha), sample.sample, (0.05, 0.95), False)
    truth = sample.of_x(ndtri(band["grid"])) - sample.of_y(ndtri(band["grid"]))
    middle = len(truth) // 2
    at_median = band | {end: band[f"pointwise_{end}"][middle] for end in ("lower", "upper")}
    return {
        "excludes_zero": _leaves_out(band, 0),
        "misses_truth": _leaves_out(band, truth),
        "equality": rejection(band),
        "misses_median": _leaves_out(at_median, truth[middle]),
    }


def with_controls(
    key: Array, sample: TwoSamples, *, n_resamples: int, alpha: float
) -> dict[str, Outcome]:
    """Record the rejections of the null that two reweighted distributions are the same."""
    test, _ = traced.lorenz(in_trace(key, n_resamples, alpha), sample, (0, 1))
    band = traced.quantiles(in_trace(key, n_resamples, alpha), sample, (0.05, 0.95), False)
    found = {"excludes_zero": _leaves_out(band, 0), "equality": rejection(band)}
    return {"lorenz": rejection(test), **found}


def almost_dominance(
    key: Array, sample: TwoSamples, *, tolerance: float, n_resamples: int, alpha: float
) -> dict[str, Outcome]:
    return {
        "almost": rejection(
            traced.almost_dominance(in_trace(key, n_resamples, alpha), sample, tolerance)
        )
    }
