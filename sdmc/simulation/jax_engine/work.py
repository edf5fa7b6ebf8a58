"""What is left to compute on the samples of one DGP, and how its calls go to the devices."""

import queue
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Device

from sdmc.compiler.blas import one_blas_thread
from sdmc.core.execution import in_threads
from sdmc.simulation.devices import calls_per_device, on_cpu
from sdmc.simulation.jax_engine.program import Axes, DrawCompiler, MethodCompiler, Program, length
from sdmc.simulation.jax_engine.sizing import fit_program
from sdmc.simulation.jax_engine.tracing import SampleArray, Traced, Tracer
from sdmc.simulation.store.files import Chunk, Group
from sdmc.simulation.store.outcomes import group_cells
from sdmc.simulation.study import Study


class SharedDraw(NamedTuple):
    """The groups that analyse the same samples: each method, under each of its static settings."""

    groups: list[Traced]
    sample: tuple[SampleArray, ...]


def shared_draws(traces: Sequence[Traced]) -> list[SharedDraw]:
    """Gather the groups by their DGP's setting, with samples of one shape adjacent."""
    by_shape: dict[Any, dict[str, list[Traced]]] = defaultdict(lambda: defaultdict(list))
    for traced in traces:
        setting = {k: v for k, v in traced.group.fixed.items() if k in traced.study.sample_axes}
        shapes = tuple(array.shape for array in traced.found.sample)
        by_shape[shapes][repr((setting, traced.found.digests[0]))].append(traced)
    draws = []
    for shapes, alike in by_shape.items():
        # If an array varies under one DGP, it gets that axis under all, so that they share
        # programs.
        varies = np.any([[a[1:] for a in groups[0].found.sample] for groups in alike.values()], 0)
        sample = tuple(SampleArray(s, *v) for s, v in zip(shapes, varies.tolist(), strict=True))
        draws += [SharedDraw(groups, sample) for groups in alike.values()]
    return draws


class MethodWork(NamedTuple):
    """A group's unfinished cells: the DGP's settings, crossed with those of the method."""

    traced: Traced
    settings: Axes  # the floats that only the method reads
    cells: np.ndarray  # (samples, settings, varying axes)
    missing: np.ndarray  # (samples, replications)


@dataclass(frozen=True)
class Work:
    arrays: tuple[SampleArray, ...]
    sample: Axes  # the floats that the DGP reads
    methods: list[MethodWork]
    expected: int = 0  # a forecast of the outcomes to compute, if that is more than are missing

    @property
    def missing(self) -> np.ndarray:
        """Mark the samples to draw: (samples, replications)."""
        return np.any([method.missing for method in self.methods], axis=0)

    @property
    def size(self) -> int:
        return sum(int(m.missing.sum()) * m.cells.shape[1] for m in self.methods)

    def padded_size(self, block: int) -> int:
        """Return the outcomes that are computed if each call takes ``block`` samples."""
        return block * sum(
            int(part.any(axis=0).sum()) * method.cells.shape[1]
            for method in self.methods
            for part in np.split(method.missing, range(block, len(method.missing), block))
        )

    def of_first(self, replications: int) -> "Work":
        """Return the same cells with so many replications each, as for timing them."""
        missing = np.ones((length(self.sample), replications), bool)
        return replace(self, methods=[method._replace(missing=missing) for method in self.methods])

    def compilers(self) -> tuple[DrawCompiler, list[MethodCompiler]]:
        methods = [MethodCompiler(m.traced, self.arrays, length(m.settings)) for m in self.methods]
        return DrawCompiler(self.methods[0].traced, self.arrays), methods

    def fit(self, devices: list[Device], memory: int, *options: Any) -> Program:
        """``options`` are the last ones of `fit_program`."""
        cells = sum(len(method.cells) * method.cells.shape[1] for method in self.methods)
        wanted = max(int(self.missing.any(axis=0).sum()), self.expected // cells)
        return fit_program(
            *self.compilers(), length(self.sample), devices, memory, wanted, *options
        )


def plan_work(
    draw: SharedDraw,
    missing: Sequence[np.ndarray],
    expected: int = 0,
    analysed: Sequence[np.ndarray] | None = None,
) -> Work:
    """Plan each group's ``missing`` outcomes, which have the shape (cells, replications).

    A compiled program runs a fixed set of methods and settings. To use one again, mark in
    ``analysed`` the cells that were unfinished when it was planned.
    """
    study, unfinished = draw.groups[0].study, [of_group.any(axis=1) for of_group in missing]
    names = [name for name in draw.groups[0].group.varying if name in study.sample_axes]
    cells = [group_cells(study.cells, traced.group) for traced in draw.groups]
    of_sample = [np.isin(traced.group.varying, names) for traced in draw.groups]
    lacking = [c[u][:, s] for c, u, s in zip(cells, unfinished, of_sample, strict=True)]
    samples = np.unique(np.concatenate(lacking), axis=0)
    place = {tuple(sample): number for number, sample in enumerate(samples)}
    methods = []
    for i, traced in enumerate(draw.groups):
        if not (planned := (analysed or unfinished)[i]).any():
            continue
        settings = np.unique(cells[i][planned][:, ~of_sample[i]], axis=0)
        crossed = np.zeros((len(samples), len(settings), len(of_sample[i])))
        crossed[..., of_sample[i]], crossed[..., ~of_sample[i]] = samples[:, None], settings
        by_sample = np.zeros((len(samples), study.replications), bool)
        for sample, row in zip(lacking[i], missing[i][unfinished[i]], strict=True):
            by_sample[place[tuple(sample)]] |= row
        own = [name for name in traced.group.varying if name not in names]
        methods.append(
            MethodWork(traced, dict(zip(own, settings.T.copy(), strict=True)), crossed, by_sample)
        )
    return Work(draw.sample, dict(zip(names, samples.T.copy(), strict=True)), methods, expected)


def all_work(*units: Study) -> list[Work]:
    """Return the work of a study of which nothing is stored."""
    tracer, study = Tracer(units[0]), units[0]

    def everything(traced: Traced) -> np.ndarray:
        return np.ones((len(group_cells(study.cells, traced.group)), study.replications), bool)

    draws = shared_draws([traced for unit in units for traced in tracer.trace(unit)])
    return [plan_work(draw, list(map(everything, draw.groups))) for draw in draws]


def compute(
    work: Work, program: Program, root: jax.Array, devices: list[Device], memory: int
) -> Iterator[tuple[Group, Chunk]]:
    """Yield the outcomes in order. Each call goes to whichever device has room for one."""
    slots = list(range(len(devices))) * calls_per_device(devices)
    if on_cpu(devices):  # they share one memory
        fitting = memory // (2 * program.bytes_needed)
        slots = slots[: max(1, fitting) if program.can_overlap else 1]
    idle: queue.SimpleQueue[int] = queue.SimpleQueue()
    for slot in slots:
        idle.put(slot)
    (batch, block_size), missing = program.size, work.missing

    def calls() -> Iterator[tuple[slice, np.ndarray]]:
        for first in range(0, len(missing), block_size):
            block = slice(first, first + block_size)
            numbers = np.flatnonzero(missing[block].any(axis=0))
            for start in range(0, len(numbers), batch):
                yield block, numbers[start : start + batch]

    def call(job: tuple[slice, np.ndarray]) -> list[tuple[Group, Chunk]]:
        block, numbers = job
        sample = {name: values[block] for name, values in work.sample.items()}
        lacking = [method.missing[block, numbers] for method in work.methods]
        asked = {i: method.settings for i, method in enumerate(work.methods) if lacking[i].any()}
        device, chunks = idle.get(), []
        try:
            found = program(device, root, numbers, sample, asked)
        finally:
            idle.put(device)
        for i, (values, seconds) in zip(asked, found, strict=True):
            kept, cells = numbers, work.methods[i].cells[block]
            if not lacking[i].all():  # another method needed more of these samples
                rows, columns = lacking[i].any(axis=0), lacking[i].any(axis=1)
                kept, cells, values = numbers[rows], cells[columns], values[rows][:, columns]
                seconds *= rows.mean() * columns.mean()
            values = values.reshape(len(kept), -1, values.shape[-1])
            cells = cells.reshape(values.shape[1], -1)
            chunks.append(
                (work.methods[i].traced.group, Chunk(kept, cells, values, seconds=seconds))
            )
        return chunks

    with one_blas_thread() if len(slots) > 1 else nullcontext():
        for chunks in in_threads(call, calls(), len(slots)):
            yield from chunks
