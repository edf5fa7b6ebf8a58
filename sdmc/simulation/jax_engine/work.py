"""What is left to compute of one group, and how its calls go to the devices."""

import queue
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass

import jax
import numpy as np
from jax import Device

from sdmc.compiler.blas import one_blas_thread
from sdmc.core.execution import in_threads
from sdmc.simulation.devices import calls_per_device, on_cpu
from sdmc.simulation.jax_engine.program import Axes, Program, Size
from sdmc.simulation.jax_engine.sizing import fit_program
from sdmc.simulation.jax_engine.tracing import Traced, trace_study
from sdmc.simulation.store.files import Chunk
from sdmc.simulation.store.outcomes import group_cells
from sdmc.simulation.study import Study


@dataclass(frozen=True)
class Work:
    """A group's unfinished cells: the DGP's settings, crossed with those of the analysis."""

    traced: Traced
    sample: Axes
    analysis: Axes
    cells: np.ndarray  # (samples, analyses, varying axes)
    missing: np.ndarray  # (samples, replications)

    @property
    def size(self) -> int:
        return int(self.missing.sum()) * self.cells.shape[1]

    def fit(
        self,
        devices: list[Device],
        memory: int,
        chunk: int | None = None,
        limit: Size | None = None,
    ) -> Program:
        wanted = int(self.missing.any(axis=0).sum())
        axes = self.sample, self.analysis
        return fit_program(self.traced, *axes, devices, memory, wanted, chunk, limit)


def plan_work(study: Study, traced: Traced, cells: np.ndarray, missing: np.ndarray) -> Work:
    """``cells`` is the group's, and ``missing`` has shape (cells, replications)."""
    group = traced.group
    unfinished = missing.any(axis=1)
    cells, missing = cells[unfinished], missing[unfinished]
    of_sample = np.array([name in study.sample_axes for name in group.varying], dtype=bool)
    samples, sample_of_cell = np.unique(np.where(of_sample, cells, 0), axis=0, return_inverse=True)
    analyses = np.unique(np.where(of_sample, 0, cells), axis=0)
    by_sample = np.zeros((len(samples), study.replications), dtype=bool)
    for sample, row in zip(sample_of_cell.ravel(), missing, strict=True):
        by_sample[sample] |= row
    axes = list(enumerate(group.varying))
    return Work(
        traced,
        sample={name: samples[:, i] for i, name in axes if of_sample[i]},
        analysis={name: analyses[:, i] for i, name in axes if not of_sample[i]},
        cells=samples[:, None] + analyses[None, :],
        missing=by_sample,
    )


def all_work(study: Study) -> list[Work]:
    """Return the work of a study of which nothing is stored."""
    plans = []
    for traced in trace_study(study):
        cells = group_cells(study.cells, traced.group)
        missing = np.ones((len(cells), study.replications), bool)
        plans.append(plan_work(study, traced, cells, missing))
    return plans


def compute(
    work: Work, program: Program, root: jax.Array, devices: list[Device], memory: int
) -> Iterator[Chunk]:
    """Yield the outcomes in order. Each call goes to whichever device has room for one."""
    slots = list(range(len(devices))) * calls_per_device(devices)
    if on_cpu(devices):  # they share one memory
        fitting = memory // (2 * program.bytes_needed)
        slots = slots[: max(1, fitting) if program.can_overlap else 1]
    idle: queue.SimpleQueue[int] = queue.SimpleQueue()
    for slot in slots:
        idle.put(slot)
    batch, block_size = program.size

    def calls() -> Iterator[tuple[slice, np.ndarray]]:
        for first in range(0, len(work.cells), block_size):
            block = slice(first, first + block_size)
            numbers = np.flatnonzero(work.missing[block].any(axis=0))
            for start in range(0, len(numbers), batch):
                yield block, numbers[start : start + batch]

    def call(job: tuple[slice, np.ndarray]) -> Chunk:
        block, numbers = job
        sample = {name: values[block] for name, values in work.sample.items()}
        cells, device = np.concatenate(list(work.cells[block])), idle.get()
        try:
            return Chunk(numbers, cells, program(device, root, numbers, sample, work.analysis))
        finally:
            idle.put(device)

    with one_blas_thread() if len(slots) > 1 else nullcontext():
        yield from in_threads(call, calls(), len(slots))
