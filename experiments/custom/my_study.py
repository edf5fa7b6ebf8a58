"""A study of one's own: two tests and an estimator, when the data have heavy tails."""

import jax
import jax.numpy as jnp
from jax import Array

import sdmc


def generate(key: Array, n: int, shift: float, power: float) -> dict[str, Array]:
    z = jax.random.normal(key, (2, n))
    noise = jnp.sign(z) * jnp.abs(z) ** power
    return {"x": noise[0], "y": noise[1] + shift}


def analyse(key: Array, sample: dict[str, Array], shift: float, alpha: float) -> dict[str, dict]:
    x, y = sample["x"], sample["y"]
    error = jnp.mean(y - x) - shift
    se = jnp.std(y - x, ddof=1) / len(x) ** 0.5
    bd = sdmc.kernels.dominance(key, x, y, paired=False, method="bd", n_resamples=199, alpha=alpha)
    return {
        "t_test": {"reject": (error + shift) / se > jax.scipy.stats.norm.ppf(1 - alpha)},
        "dominance": {"reject": bd["reject"], "failed": bd["failed"]},
        "mean": {"bias": error, "rmse": error, "coverage": jnp.abs(error) < 1.96 * se},
    }
