"""Give a function in plain Python the very samples that a JAX study draws."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from sdmc.core.draws import seed_key
from sdmc.simulation.study import replication_keys


def with_numpy_floats(cell: dict[str, Any]) -> dict[str, Any]:
    """Give a cell's floats the methods of an array, which they have in a trace."""
    return {name: np.float64(v) if type(v) is float else v for name, v in cell.items()}


@dataclass(frozen=True, eq=False)
class JaxSamples:
    """A ``generate`` for the Python engine, which returns a JAX DGP's sample in NumPy arrays."""

    generate: Callable[..., Any]
    seed: int
    version: str = jax.__version__  # another may draw other numbers

    def __call__(self, generator: Any, /, **cell: Any) -> Any:
        replication = np.uint32(generator.bit_generator.seed_seq.spawn_key[0])
        with jax.enable_x64(True):
            sample = _drawing(self, tuple(cell.items()))(replication)
        return jax.tree.map(lambda a: np.array(a) if isinstance(a, jax.Array) else a, sample)


@lru_cache(64)
def _drawing(source: JaxSamples, cell: tuple[tuple[str, Any], ...]) -> Callable[[Any], Any]:
    def draw(replication: Any) -> Any:
        return source.generate(
            replication_keys(seed_key(source.seed), replication)[0], **with_numpy_floats(dict(cell))
        )

    # Compiling would turn a plain number in the sample into an array, and refuse other objects.
    leaves = jax.tree.leaves(draw(np.uint32(0)))
    return jax.jit(draw) if all(isinstance(a, jax.Array | np.ndarray) for a in leaves) else draw
