"""Compile a group's replication for a batch of replications and a block of cells."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from sdmc.core.execution import compiled, seed_key
from sdmc.core.resampling import even_chunk
from sdmc.simulation.devices import memory_budget, on_cpu
from sdmc.simulation.tracing import Traced

# A CPU gains nothing from a batch that outgrows its cache.
_CPU_CACHE = 2**21
_CPU_CELLS = 16
_LARGEST_BATCH = 4096
_BATCHED_LAPACK = re.compile(r'= \(?\w+\[\d+,\d+,\d+.*custom_call_target="lapack_')

Axes = dict[str, np.ndarray]


@dataclass(frozen=True)
class Program:
    """One executable. The cells are ``block`` settings of the DGP times all of the analysis."""

    executable: Any
    batch: int  # replications in a call, over all devices
    block: int

    def __call__(
        self, root: Array, numbers: np.ndarray, sample: Axes, analysis: Axes
    ) -> np.ndarray:
        """Return outcomes of shape (replications, cells, columns), padding a short last call."""
        count, cells = len(numbers), _length(sample)
        numbers = np.resize(numbers.astype(np.uint32), self.batch)
        sample = {name: np.resize(values, self.block) for name, values in sample.items()}
        outcomes = np.asarray(self.executable(root, numbers, sample, analysis))[:count, :cells]
        return outcomes.reshape(count, -1, outcomes.shape[-1])

    def can_overlap(self) -> bool:
        """Whether calls may run at once. Batched LAPACK can deadlock: see `unbatched_on_cpu`."""
        return not _BATCHED_LAPACK.search(self.executable.as_text() or "")

    def bytes_needed(self) -> int:
        usage = self.executable.memory_analysis()
        return max(1, usage.temp_size_in_bytes + usage.output_size_in_bytes) if usage else 2**26


def _length(axes: Axes) -> int:
    return max(map(len, axes.values()), default=1)


def _over(function: Callable[[Any], Array], items: Any) -> Array:
    """vmap over the leading axis. One item is left unbatched, so that its loops stay plain."""
    if all(len(leaf) == 1 for leaf in jax.tree.leaves(items)):
        return function(jax.tree.map(lambda leaf: leaf[0], items))[None]
    return jax.vmap(function)(items)


def _compile(
    traced: Traced, sample: Axes, analysis: Axes, devices: list[Any], per_device: int, block: int
) -> Program:
    # The nesting shares work: draws and counts across all cells, a sample across its analyses.
    def run(root: Array, numbers: Array, sample: Axes, analysis: Axes) -> Array:
        def one_sample(number: Array, setting: Axes) -> Array:
            return _over(lambda a: traced.function(root, number, setting | a), analysis)

        return _over(lambda number: _over(lambda s: one_sample(number, s), sample), numbers)

    mesh = Mesh(np.array(devices), ("replications",))
    split, shared = PartitionSpec("replications"), PartitionSpec()
    spread = jax.shard_map(
        run, mesh=mesh, in_specs=(shared, split, shared, shared), out_specs=split, check_vma=False
    )
    batch = per_device * len(devices)
    numbers = jax.ShapeDtypeStruct((batch,), np.uint32, sharding=NamedSharding(mesh, split))
    blocks = {name: np.resize(values, block) for name, values in sample.items()}
    lowered = compiled(spread if len(devices) > 1 else run).lower(
        seed_key(0), numbers, blocks, analysis
    )
    return Program(lowered.compile(), batch, block)


def fit_program(
    traced: Traced, sample: Axes, analysis: Axes, devices: list[Any], wanted: int, chunk: int | None
) -> Program:
    """Compile, ask the compiler what memory that takes, and resize the call to the budget.

    ``chunk`` fixes the replications in a call; ``wanted`` is how many are to be run in all.
    """
    budget, cells = memory_budget(devices), _length(sample)
    block = even_chunk(cells, _CPU_CELLS) if on_cpu(devices) else cells
    per_device = -(-min(chunk or 1, wanted) // len(devices))
    program = _compile(traced, sample, analysis, devices, per_device, block)
    needed = program.bytes_needed()
    if needed > budget and block > 1:
        block = even_chunk(cells, block * budget // needed)
        return _compile(traced, sample, analysis, devices, per_device, block)
    room = min(_CPU_CACHE if on_cpu(devices) else budget, budget) // needed
    per_device = min(room, _LARGEST_BATCH, -(-wanted // len(devices)))
    if chunk is None and per_device >= 4:
        return _compile(traced, sample, analysis, devices, per_device, block)
    return program
