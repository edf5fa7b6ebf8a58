"""Compile a group's replication for a batch of replications and a block of cells."""

import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache as once
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, Device

from sdmc.compiler import cache
from sdmc.compiler.executables import executable, on_device
from sdmc.compiler.jaxprs import stored_bytes
from sdmc.compiler.programs import jitted_study, shapes_on
from sdmc.compiler.types import Tree
from sdmc.core.draws import seed_key
from sdmc.simulation.jax_engine.fingerprint import program_text
from sdmc.simulation.jax_engine.tracing import Traced

_BATCHED_LAPACK = re.compile(r'= \(?\w+\[\d+,\d+,\d+.*custom_call_target="lapack_')

_recent = cache.Recent(8)  # programs that this process has run

Axes = dict[str, np.ndarray]


class Size(NamedTuple):
    """What one call computes: ``batch`` replications of ``block`` settings of the DGP.

    Each of those samples is analysed under every setting of the analysis.
    """

    batch: int  # replications
    block: int


@dataclass(frozen=True)
class Program:
    """A compiled executable for each device. Each works alone on its own replications."""

    executables: list[Any]
    size: Size
    bytes_needed: int  # for one call
    can_overlap: bool  # whether calls may run at once. Batched LAPACK can deadlock: see `unbatched`
    which: int = 0  # as in `Traced`

    def __call__(
        self, device: int, root: Array, numbers: np.ndarray, sample: Axes, analysis: Axes
    ) -> np.ndarray:
        """Return outcomes of shape (replications, cells, columns), padding a short last call."""
        count, cells = len(numbers), length(sample)
        numbers = np.resize(numbers.astype(np.uint32), self.size.batch)
        sample = {name: np.resize(values, self.size.block) for name, values in sample.items()}
        arguments = np.int32(self.which), root, numbers, sample, analysis
        outcomes = np.asarray(self.executables[device](*arguments))
        return outcomes[:count, :cells].reshape(count, -1, outcomes.shape[-1])


def bytes_needed(built: jax.stages.Compiled) -> int:
    """Return the memory of one call. Asking XLA is slow, so ask once."""
    usage = built.memory_analysis()
    return max(1, usage.temp_size_in_bytes + usage.output_size_in_bytes) if usage else 2**26


def length(axes: Axes) -> int:
    return max(map(len, axes.values()), default=1)


def _over(function: Callable[[Any], Array], items: Tree, in_turn: bool = False) -> Array:
    """vmap over the leading axis. A single item is not batched, as its loops then run faster."""
    if all(len(leaf) == 1 for leaf in jax.tree.leaves(items)):
        return function(jax.tree.map(lambda leaf: leaf[0], items))[None]
    return jax.lax.map(function, items) if in_turn else jax.vmap(function)(items)


class Compiler:
    """Makes a group's program for any size of call, unless the process or the disk has it."""

    def __init__(self, traced: Traced, sample: Axes, analysis: Axes) -> None:
        self._traced, self._sample, self._analysis = traced, sample, analysis

    def trace(self, size: Size, device: Device) -> jax.stages.Traced:
        function, in_turn = self._traced.function, self._traced.in_turn and device.platform == "cpu"

        # In this nesting, all cells share a replication's random draws, and all analyses share a
        # sample.
        def run(which: Array, root: Array, numbers: Array, sample: Axes, analysis: Axes) -> Array:
            def one_sample(number: Array, setting: Axes) -> Array:
                return _over(lambda a: function(which, root, number, setting | a), analysis)

            return _over(
                lambda number: _over(partial(one_sample, number), sample, in_turn), numbers
            )

        blocks = {name: np.resize(values, size.block) for name, values in self._sample.items()}
        numbers = np.zeros(size.batch, np.uint32)
        arguments = np.int32(0), seed_key(0), numbers, blocks, self._analysis
        return jitted_study(run, device).trace(*shapes_on(device, arguments))

    def _shapes(self, size: Size) -> str:
        return repr((size, list(self._sample), list(self._analysis), length(self._analysis)))

    def guessed_bytes(self, size: Size, device: Device) -> int:
        """Return roughly the memory of one call, without compiling."""

        def guess() -> int:
            return stored_bytes(self.trace(size, device).jaxpr, device.platform)

        name = self._traced.identity
        if not isinstance(name, str):
            return guess()
        return cache.remembered(on_device(f"{name} {self._shapes(size)} guess", device), guess)

    def compile(self, size: Size, device: Device) -> Program:
        shapes = self._shapes(size)
        key = self._traced.identity, shapes, device
        return _recent.remembered(key, lambda: self._from_disk(shapes, size, device))

    def _from_disk(self, shapes: str, size: Size, device: Device) -> Program:
        traced = once(lambda: self.trace(size, device))
        lowered = once(lambda: traced().lower())
        name = self._traced.identity
        if not isinstance(name, str):  # a user's code is known by all that the compiler would see
            text = program_text(traced(), lowered())
            name = hashlib.sha256(text.encode()).hexdigest()
        name = f"{name} {shapes}"
        built = executable(name, device, lambda: lowered().compile(), quietly=True)

        def measure() -> tuple[int, bool]:
            is_cpu = device.platform == "cpu"
            return bytes_needed(built), not (
                is_cpu and _BATCHED_LAPACK.search(built.as_text() or "")
            )

        return Program(
            [built], size, *cache.remembered(on_device(f"{name} needs", device), measure)
        )
