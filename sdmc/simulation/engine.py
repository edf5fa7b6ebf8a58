"""Run whatever part of a study is not in the store yet."""

import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np

from sdmc.core.execution import in_threads, progress_bar, seed_key, usable_cores
from sdmc.simulation import store
from sdmc.simulation.devices import calls_in_flight, find_devices
from sdmc.simulation.outcomes import completed, group_cells
from sdmc.simulation.program import Axes, Program, fit_program
from sdmc.simulation.store import Chunk, Group, Manifest
from sdmc.simulation.study import Study
from sdmc.simulation.tracing import Traced, trace_study

# A kill costs at most this much work; the first chunks come sooner.
_LONGEST_UNSAVED_SECONDS = 20.0
_LARGEST_CHUNK_BYTES = 2**24


@dataclass(frozen=True)
class _Work:
    """The cells of a group with outcomes to compute: settings of the DGP times of the analysis."""

    traced: Traced
    sample: Axes
    analysis: Axes
    cells: np.ndarray  # (samples, analyses, varying axes)
    missing: np.ndarray  # (samples, replications)

    @property
    def size(self) -> int:
        return int(self.missing.sum()) * self.cells.shape[1]


def run_study(
    study: Study,
    folder: Path,
    *,
    devices: list[Any] | None = None,
    chunk: int | None = None,
    shard: tuple[int, int] = (0, 1),
    report: dict[str, Any] | None = None,
    say: Callable[[str], None] = lambda text: None,
) -> Manifest:
    """Fill the store in ``folder``. Shard (i, k) takes the replications equal to i modulo k."""
    devices = devices or find_devices()
    store.refuse_newer_format(folder)
    with jax.enable_x64(True):
        traces = trace_study(study)
        root = seed_key(study.seed)
    groups = [traced.group for traced in traces]
    manifest = Manifest(study.grid, study.replications, study.seed, groups, report or {})
    store.write_manifest(folder, manifest)

    mine = np.zeros(study.replications, dtype=bool)
    mine[shard[0] :: shard[1]] = True
    plans = [_plan(study, traced, folder, manifest, mine) for traced in traces]
    plans = [work for work in plans if work.size]
    to_do = sum(work.size for work in plans)
    total = int(mine.sum()) * sum(len(group_cells(manifest, group)) for group in groups)
    if to_do < total:
        say(f"Reusing {total - to_do:,} of {total:,} outcomes from the store.")
    if not plans:
        return manifest

    def compile_work(work: _Work) -> Program:
        wanted = int(work.missing.any(axis=0).sum())
        return fit_program(work.traced, work.sample, work.analysis, devices, wanted, chunk)

    say(f"Compiling {len(plans)} program{'s' * (len(plans) > 1)}.")
    later = in_threads(compile_work, plans, min(usable_cores(), 2))
    programs = itertools.chain([next(later)], later)  # the clock starts when the first is ready
    with progress_bar(to_do, "samples", smoothing=0.02) as bar:
        for work, program in zip(plans, programs, strict=True):
            threads = calls_in_flight(devices) if program.can_overlap() else 1
            pieces = _compute(work, program, root, threads)
            _save_as_they_come(pieces, folder, work.traced.group, study.seed, bar.update)
    return manifest


def _plan(
    study: Study, traced: Traced, folder: Path, manifest: Manifest, mine: np.ndarray
) -> _Work:
    group = traced.group
    missing = ~completed(folder, manifest, group) & mine
    unfinished = missing.any(axis=1)
    cells, missing = group_cells(manifest, group)[unfinished], missing[unfinished]
    of_sample = np.array([name in study.sample_axes for name in group.varying], dtype=bool)
    samples, sample_of_cell = np.unique(cells * of_sample, axis=0, return_inverse=True)
    analyses = np.unique(cells * ~of_sample, axis=0)
    by_sample = np.zeros((len(samples), study.replications), dtype=bool)
    for sample, row in zip(sample_of_cell.ravel(), missing, strict=True):
        by_sample[sample] |= row
    axes = list(enumerate(group.varying))
    return _Work(
        traced,
        sample={name: samples[:, i] for i, name in axes if of_sample[i]},
        analysis={name: analyses[:, i] for i, name in axes if not of_sample[i]},
        cells=samples[:, None] + analyses[None, :],
        missing=by_sample,
    )


def _compute(work: _Work, program: Program, root: jax.Array, threads: int) -> Iterator[Chunk]:
    def calls() -> Iterator[tuple[slice, np.ndarray]]:
        for first in range(0, len(work.cells), program.block):
            block = slice(first, first + program.block)
            numbers = np.flatnonzero(work.missing[block].any(axis=0))
            for start in range(0, len(numbers), program.batch):
                yield block, numbers[start : start + program.batch]

    def call(job: tuple[slice, np.ndarray]) -> Chunk:
        block, numbers = job
        sample = {name: values[block] for name, values in work.sample.items()}
        cells = np.concatenate(list(work.cells[block]))
        return Chunk(numbers, cells, program(root, numbers, sample, work.analysis))

    return in_threads(call, calls(), threads)


def _save_as_they_come(
    pieces: Iterator[Chunk], folder: Path, group: Group, seed: int, advance: Callable[[int], Any]
) -> None:
    """Join pieces into chunks. What is finished is saved on an interrupt too."""
    held: list[Chunk] = []
    saved_at, patience = time.monotonic(), 0.5

    def save() -> None:
        joined, held[:] = held[:], []
        if joined:
            numbers, cells, values = zip(*joined, strict=True)
            chunk = Chunk(np.concatenate(numbers), cells[0], np.concatenate(values))
            store.write_chunk(folder, group, seed, chunk)

    try:
        for piece in pieces:
            if held and not np.array_equal(held[0].cells, piece.cells):
                save()
            held.append(piece)
            advance(len(piece.replications) * len(piece.cells))
            large = len(held) * piece.values.nbytes > _LARGEST_CHUNK_BYTES
            if large or time.monotonic() - saved_at > patience:
                save()
                saved_at, patience = time.monotonic(), min(2 * patience, _LONGEST_UNSAVED_SECONDS)
    finally:
        save()
