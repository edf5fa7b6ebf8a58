"""Two studies as researchers write them. Each runs as a script, in any release."""

import sys

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

import sdmc

Sample = tuple[Array, Array]
# The mean and the standard deviation of log x. Those of log y are 0 and 1.
_LOG_X = {1: (0.0, 1.0), 2: (-0.2, 1.0), 3: (0.0, 1.4), 4: (0.2, 0.7), 5: (-0.1, 0.8)}


def incomes(key: Array, n: int, case: int) -> Sample:
    z, (mean, deviation) = jax.random.normal(key, (2, n)), _LOG_X[case]
    return jnp.exp(mean + deviation * z[0]), jnp.exp(z[1])


def welch(key: Array, sample: Sample) -> dict[str, Array]:
    x, y = sample
    return {"pvalue": ndtr(jnp.mean(x - y) * jnp.sqrt(len(x) / (x.var() + y.var())))}


def wide() -> None:
    """Five populations, two sizes, two orders and four tests."""

    def test_of(method: str) -> object:
        options = {"paired": False, "method": method, "n_resamples": 199}
        return lambda key, xy, order: sdmc.kernels.dominance(key, *xy, order=order, **options)

    methods = {name: test_of(name) for name in ("lsw", "ks", "dh")} | {"welch": welch}
    grid = {"case": list(_LOG_X), "n": [50, 200], "order": [1, 2]}
    print(sdmc.simulate(incomes, methods, grid, replications=200).table("text", measures="reject"))


def bandwidths(widths: list[float]) -> None:
    """A cheap method reads the bandwidth, and a costly one does not."""

    def density(key: Array, xy: Sample, bandwidth: float) -> dict[str, Array]:
        return {"at_one": jax.scipy.stats.norm.pdf(xy[0], 1, bandwidth).mean()}

    def dominance(key: Array, xy: Sample) -> dict[str, Array]:
        return sdmc.kernels.dominance(key, *xy, paired=False, order=2)

    methods = {"density": density, "dominance": dominance}
    grid = {"case": [1], "n": [500], "bandwidth": widths}
    print(sdmc.simulate(incomes, methods, grid, replications=2000).table("text"))


if __name__ == "__main__":
    # Whole numbers shape a program, as a number of lags would. Floats are its arguments.
    widths = {"whole bandwidths": [1, 2, 4, 8], "float bandwidths": [1.0, 2.0, 4.0, 8.0]}
    wide() if sys.argv[1] == "wide" else bandwidths(widths[sys.argv[1]])
