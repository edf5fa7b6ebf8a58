"""What is left to compute of one group, and how its calls go to the devices."""

import queue
import time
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
    expected: int = 0  # a forecast of the outcomes to compute, if that is more than are missing

    @property
    def size(self) -> int:
        return int(self.missing.sum()) * self.cells.shape[1]

    def padded_size(self, block: int) -> int:
        """Return the outcomes that are computed if each call takes ``block`` samples."""
        blocks = np.split(self.missing, range(block, len(self.missing), block))
        return sum(int(part.any(axis=0).sum()) for part in blocks) * block * self.cells.shape[1]

    def fit(
        self,
        devices: list[Device],
        memory: int,
        chunk: int | None = None,
        limit: Size | None = None,
    ) -> Program:
        cells = self.cells.shape[0] * self.cells.shape[1]
        wanted = max(int(self.missing.any(axis=0).sum()), self.expected // cells)
        axes = self.sample, self.analysis
        return fit_program(self.traced, *axes, devices, memory, wanted, chunk, limit)


def plan_work(
    study: Study,
    traced: Traced,
    missing: np.ndarray,
    expected: int = 0,
    analysed: np.ndarray | None = None,
) -> Work:
    """Plan the ``missing`` outcomes of a group, which have shape (cells, replications).

    A compiled program runs a fixed set of analyses. To use one again, mark in ``analysed`` the
    cells that were unfinished when it was planned.
    """
    group = traced.group
    cells, unfinished = group_cells(study.cells, group), missing.any(axis=1)
    of_sample = np.array([name in study.sample_axes for name in group.varying], dtype=bool)
    settings = np.where(of_sample, 0, cells[unfinished if analysed is None else analysed])
    analyses = np.unique(settings, axis=0)
    cells, missing = cells[unfinished], missing[unfinished]
    samples, sample_of_cell = np.unique(np.where(of_sample, cells, 0), axis=0, return_inverse=True)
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
        expected=expected,
    )


def all_work(study: Study) -> list[Work]:
    """Return the work of a study of which nothing is stored."""
    plans = []
    for traced in trace_study(study):
        cells = group_cells(study.cells, traced.group)
        missing = np.ones((len(cells), study.replications), bool)
        plans.append(plan_work(study, traced, missing))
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
            began = time.perf_counter()
            values = program(device, root, numbers, sample, work.analysis)
            return Chunk(numbers, cells, values, seconds=time.perf_counter() - began)
        finally:
            idle.put(device)

    with one_blas_thread() if len(slots) > 1 else nullcontext():
        yield from in_threads(call, calls(), len(slots))
