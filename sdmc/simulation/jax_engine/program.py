"""Compile a group's replication for a batch of replications and a block of cells."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from sdmc.compiler.programs import compiled, shapes_on
from sdmc.core.draws import seed_key
from sdmc.simulation.jax_engine.tracing import Traced

_BATCHED_LAPACK = re.compile(r'= \(?\w+\[\d+,\d+,\d+.*custom_call_target="lapack_')

Axes = dict[str, np.ndarray]


class Size(NamedTuple):
    """What one call computes: ``block`` settings of the DGP, times all of the analysis."""

    batch: int  # replications
    block: int


@dataclass(frozen=True)
class Program:
    """An executable for each device. Replications need no communication, so none is sharded."""

    executables: list[Any]
    size: Size
    bytes_needed: int  # for one call

    def __call__(
        self, device: int, root: Array, numbers: np.ndarray, sample: Axes, analysis: Axes
    ) -> np.ndarray:
        """Return outcomes of shape (replications, cells, columns), padding a short last call."""
        count, cells = len(numbers), length(sample)
        numbers = np.resize(numbers.astype(np.uint32), self.size.batch)
        sample = {name: np.resize(values, self.size.block) for name, values in sample.items()}
        outcomes = np.asarray(self.executables[device](root, numbers, sample, analysis))
        return outcomes[:count, :cells].reshape(count, -1, outcomes.shape[-1])

    @cached_property
    def can_overlap(self) -> bool:
        """Whether calls may run at once. Batched LAPACK can deadlock: see `unbatched`."""
        return not _BATCHED_LAPACK.search(self.executables[0].as_text() or "")


def bytes_needed(executable: Any) -> int:
    """XLA takes as long to work this out as a few calls take to run."""
    usage = executable.memory_analysis()
    return max(1, usage.temp_size_in_bytes + usage.output_size_in_bytes) if usage else 2**26


def length(axes: Axes) -> int:
    return max(map(len, axes.values()), default=1)


def _over(function: Callable[[Any], Array], items: Any) -> Array:
    """vmap over the leading axis. One item is left unbatched, so that its loops stay plain."""
    if all(len(leaf) == 1 for leaf in jax.tree.leaves(items)):
        return function(jax.tree.map(lambda leaf: leaf[0], items))[None]
    return jax.vmap(function)(items)


def lowering(traced: Traced, sample: Axes, analysis: Axes) -> Callable[[Size, Any], Any]:
    """Return (size, device) -> the program, ready to compile."""

    # The nesting shares work: draws and counts across all cells, a sample across its analyses.
    def run(root: Array, numbers: Array, sample: Axes, analysis: Axes) -> Array:
        def one_sample(number: Array, setting: Axes) -> Array:
            return _over(lambda a: traced.function(root, number, setting | a), analysis)

        return _over(lambda number: _over(lambda s: one_sample(number, s), sample), numbers)

    jitted = compiled(run, keep_unused=True).jitted  # an argument must say which device is meant

    def lower(size: Size, device: Any) -> Any:
        blocks = {name: np.resize(values, size.block) for name, values in sample.items()}
        arguments = seed_key(0), np.zeros(size.batch, np.uint32), blocks, analysis
        return jitted.lower(*shapes_on(device, arguments))

    return lower
