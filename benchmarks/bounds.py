"""What this machine can do at best, and the least time that leaves each kernel."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.timing import Contender, race
from sdmc.compiler.arrays import matmul
from sdmc.compiler.programs import compiled
from sdmc.core.draws import resample_keys
from sdmc.core.execution import in_threads
from sdmc.simulation.devices import calls_per_device, find_devices


def _rate(function: Callable[..., Any], operations: int, *arguments: Any) -> float:
    """Return operations a second, with every core busy as in a study."""
    run, threads = compiled(function), calls_per_device(find_devices())

    def repeat() -> None:
        list(in_threads(lambda _: jax.block_until_ready(run(*arguments)), range(40), threads))

    repeat()
    return operations / race(Contender(repeat, 40))[0]


def floors() -> Iterator[tuple[str, str, float]]:
    """Yield (kernel, what bounds it, the seconds that this alone takes)."""

    def bits(key: jax.Array) -> jax.Array:
        keys = resample_keys(key, jnp.arange(512))
        return jax.vmap(lambda k: jax.random.bits(k, (512,), jnp.uint32))(keys)

    square = np.ones((512, 512), np.float32)
    words = _rate(bits, 512**2, jax.random.key(0))
    flops = _rate(matmul, 2 * 512**3, jax.device_put(square), jax.device_put(square))
    # A product does two operations an instruction; compares, selects and sums do one.
    plain = flops / 2
    yield (
        "this machine",
        f"{words / 1e9:.2f} G random words/s, {flops / 1e9:.0f} GFLOP/s in float32",
        float("nan"),
    )
    yield (
        "dominance",
        "22 operations for each of 1026 events x 512 lanes",
        22 * 1026 * 512 / plain + 512 * 499 / 10 / words,
    )
    yield (
        "monotonicity",
        "9 float64 sums, at 500 rows and 4000 ends of windows, for 1000 draws",
        4 * 9 * 4500 * 1000 / flops + 500**2 / words,
    )
    yield (
        "affiliation",
        "2 passes of 6 operations on 4 x 8192 x 1000 pairs",
        12 * 4 * 8192 * 1000 / plain,
    )
    yield (
        "independence",
        "499 products of 16 x 500 x 16, and their draws",
        2 * 499 * 500 * 16**2 / flops + 499_000 / words,
    )
