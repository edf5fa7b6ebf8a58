"""Compile a DGP and its methods for a batch of replications and a block of cells."""

import re
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, Device

from sdmc.compiler import cache
from sdmc.compiler.executables import executable, on_device
from sdmc.compiler.jaxprs import stored_bytes
from sdmc.compiler.programs import jitted_study, shapes_on
from sdmc.simulation.jax_engine.fingerprint import program_settings
from sdmc.simulation.jax_engine.tracing import SampleArray, Traced

_BATCHED_LAPACK = re.compile(r'= \(?\w+\[\d+,\d+,\d+.*custom_call_target="lapack_')

Axes = dict[str, np.ndarray]


class Size(NamedTuple):
    """What one call computes: ``batch`` replications of ``block`` settings of the DGP.

    Each of those samples is analysed under every setting of the method.
    """

    batch: int  # replications
    block: int


class Executable(NamedTuple):
    run: Any
    temporary_bytes: int
    result_bytes: int
    can_overlap: bool  # whether calls may run at once. Batched LAPACK can deadlock: see `unbatched`
    calls_back: bool


def length(axes: Axes) -> int:
    return max(map(len, axes.values()), default=1)


def memory_of(built: jax.stages.Compiled) -> tuple[int, int]:
    """Return the bytes of one call's workspace, and of its results."""
    usage = built.memory_analysis()
    return (usage.temp_size_in_bytes, usage.output_size_in_bytes) if usage else (2**26, 0)


def _over(
    function: Callable[..., Any],
    arguments: Sequence[Any],
    mapped: Sequence[bool],
    count: int,
    in_turn: bool = False,
) -> Any:
    """vmap over the leading axis of the ``mapped`` arguments. Work on the others is done once."""

    def one(items: list[Array]) -> Any:
        left = iter(items)
        return function(*(next(left) if m else a for a, m in zip(arguments, mapped, strict=True)))

    items = list(compress(arguments, mapped))
    if count == 1 or not items:  # a single item's loops run faster if it is not batched
        found = one([item[0] for item in items])
        return jax.tree.map(lambda array: jnp.broadcast_to(array, (count, *array.shape)), found)
    return jax.lax.map(one, items) if in_turn else jax.vmap(one)(items)


def _stacked(shape: jax.ShapeDtypeStruct, *counts: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct((*counts, *shape.shape), shape.dtype)


@dataclass(frozen=True)
class Compiler:
    """Makes one stage's program for any size of call, unless the process or the disk has it."""

    traced: Traced
    sample: tuple[SampleArray, ...]  # an array has an axis for each thing that it depends on

    @property
    def name(self) -> str:
        raise NotImplementedError

    def batched(self, size: Size, device: Device) -> tuple[Callable[..., Any], list[Any]]:
        """Return the stage as a function of a whole call, and its arguments' shapes."""
        raise NotImplementedError

    def cpu_bytes(self) -> int:
        """Guess the memory of one sample."""
        raise NotImplementedError

    def trace(self, size: Size, device: Device) -> jax.stages.Traced:
        function, arguments = self.batched(size, device)
        return jitted_study(function, device).trace(*shapes_on(device, arguments))

    def _key(self, size: Size, device: Device) -> str:
        return on_device(f"{self.name} {size} {program_settings()}", device)

    def guessed_bytes(self, size: Size, device: Device) -> int:
        """Return roughly the memory of one call, without compiling."""
        key = f"{self._key(size, device)} guess"

        def guess() -> int:
            return stored_bytes(self.trace(size, device).jaxpr, device.platform)

        return cache.in_memory((key, device), lambda: cache.remembered(key, guess))

    def compile(self, size: Size, device: Device, turns: threading.Semaphore) -> Executable:
        """``turns`` limits how many programs compile at once."""
        key = self._key(size, device)

        def from_disk() -> Executable:
            with turns:
                built = executable(
                    key, device, lambda: self.trace(size, device).lower().compile(), quietly=True
                )

            def measure() -> tuple[int, int, bool, bool]:  # asking XLA is slow
                text = (built.as_text() or "") if device.platform == "cpu" else ""
                return *memory_of(built), not _BATCHED_LAPACK.search(text), "callback" in text

            return Executable(built, *cache.remembered(f"{key} needs", measure))

        return cache.in_memory((key, device), from_disk)


@dataclass(frozen=True)
class DrawCompiler(Compiler):
    """(root key, replications (batch,), *floats (block,)) -> the sample's arrays."""

    @property
    def name(self) -> str:
        return repr((self.traced.found.digests[0], self.sample))

    def cpu_bytes(self) -> int:
        return self.traced.found.cpu_bytes[0]

    def batched(self, size: Size, device: Device) -> tuple[Callable[..., Any], list[Any]]:
        stage = self.traced.stages().draw
        root, number, *floats = stage.arguments
        are_floats = [True] * len(floats)

        def cells(*arguments: Array) -> Any:  # they share a replication's random numbers
            return _over(stage, arguments, [False, False, *are_floats], size.block)

        def draw(*arguments: Array) -> list[Array]:
            arrays = _over(cells, arguments, [False, True, *[False] * len(floats)], size.batch)
            return [
                array[
                    slice(None) if about.by_replication else 0, slice(None) if about.by_cell else 0
                ]
                for array, about in zip(arrays, self.sample, strict=True)
            ]

        return draw, [
            root,
            _stacked(number, size.batch),
            *(_stacked(f, size.block) for f in floats),
        ]


@dataclass(frozen=True)
class MethodCompiler(Compiler):
    """(*arrays, *floats) -> outcomes of shape (batch, block, settings, columns).

    A float that the DGP reads too has the shape (block,), and any other (settings,).
    """

    settings: int

    @property
    def floats(self) -> list[str]:
        return [name for name in self.traced.group.varying if name in self.traced.study.method_axes]

    @property
    def _layout(self) -> tuple[list[bool], list[bool], list[bool], bool]:
        """Mark the arguments that vary by replication, by cell and by setting."""
        study, arrays = self.traced.study, [self.sample[place] for place in self.traced.found.reads]
        shared = [name in study.sample_axes for name in self.floats]
        return (
            [array.by_replication for array in arrays] + [False] * len(shared),
            [array.by_cell for array in arrays] + shared,
            [False] * len(arrays) + [not is_shared for is_shared in shared],
            hasattr(getattr(study.analyse, "func", study.analyse), "takes_cells_in_turn"),
        )

    @property
    def name(self) -> str:
        return repr((self.traced.found.digests[1], self._layout, self.settings))

    def cpu_bytes(self) -> int:
        return self.traced.found.cpu_bytes[1] * self.settings

    def batched(self, size: Size, device: Device) -> tuple[Callable[..., Any], list[Any]]:
        stage = self.traced.stages().analyse
        by_replication, by_cell, by_setting, in_turn = self._layout

        # In this nesting, all cells share a replication's resamples, and all settings a sample.
        def settings(*arguments: Array) -> Any:
            return _over(stage, arguments, by_setting, self.settings)

        def cells(*arguments: Array) -> Any:
            return _over(
                settings, arguments, by_cell, size.block, in_turn and device.platform == "cpu"
            )

        def analyse(*arguments: Array) -> Any:
            return _over(cells, arguments, by_replication, size.batch)[0]

        marks = zip(stage.arguments, by_replication, by_cell, by_setting, strict=True)
        counts = *size, self.settings
        return analyse, [_stacked(shape, *compress(counts, varies)) for shape, *varies in marks]


@dataclass(frozen=True)
class Program:
    """A DGP and its methods, compiled. Each device works alone on its own replications."""

    executables: list[list[Executable]]  # for each device: the DGP's, and then each method's
    methods: list[MethodCompiler]
    size: Size

    @property
    def bytes_needed(self) -> int:
        """The memory of one call. The sample stays while the methods run in turn."""
        draw, *methods = self.executables[0]
        workspaces = [method.temporary_bytes + method.result_bytes for method in methods]
        return max(1, draw.result_bytes + max(draw.temporary_bytes, *workspaces))

    @property
    def can_overlap(self) -> bool:
        return all(stage.can_overlap for stage in self.executables[0])

    def __call__(
        self, device: int, root: Array, numbers: np.ndarray, sample: Axes, asked: dict[int, Axes]
    ) -> list[tuple[np.ndarray, float]]:
        """Draw once, and run the methods whose numbers are ``asked``, each with its own settings.

        Return their outcomes (replications, cells, settings, columns), and the seconds that each
        took with the drawing. A short last call is padded.
        """
        (draw, *methods), began = self.executables[device], time.perf_counter()
        count, cells, found = len(numbers), length(sample), []
        numbers = np.resize(numbers.astype(np.uint32), self.size.batch)
        sample = {name: np.resize(values, self.size.block) for name, values in sample.items()}
        arrays = draw.run(root, numbers, *sample.values())
        # Waiting is slow. But without it the first method's time would take in all the drawing,
        # and a callback would run in another thread, where JAX is not in float64.
        if len(asked) > 1 or any(method.calls_back for method in methods):
            arrays[0].block_until_ready()
        drawing = time.perf_counter() - began
        for index, settings in asked.items():
            method, floats, began = self.methods[index], sample | settings, time.perf_counter()
            read = [arrays[place] for place in method.traced.found.reads]
            outcomes = np.asarray(methods[index].run(*read, *map(floats.get, method.floats)))
            found.append((outcomes[:count, :cells], drawing + time.perf_counter() - began))
        return found
