"""Run whatever part of a Python study is not in the store yet. Each cell is a group of its own."""

import hashlib
import json
import logging
import random
import warnings
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sdmc.compiler.machine import host_memory, usable_cores
from sdmc.core.display.words import counted
from sdmc.core.errors import InputError, SdmcWarning
from sdmc.core.execution import progress_bar
from sdmc.simulation.measures import Column
from sdmc.simulation.python_engine import processes
from sdmc.simulation.python_engine.processes import Pending
from sdmc.simulation.python_engine.shipping import ship
from sdmc.simulation.python_engine.worker import Batch, Job
from sdmc.simulation.runs import Run
from sdmc.simulation.store import files
from sdmc.simulation.store.files import Chunk, Group
from sdmc.simulation.store.saving import Saver
from sdmc.simulation.study import Cell, Study, require_room

_BYTES_PER_WORKER = 2**29  # for Python, NumPy and perhaps JAX
_FIXED_SEED = (
    "The likely cause is a fixed seed, as in np.random.seed(1) or default_rng(1). Draw from the "
    "generator that generate is given."
)
_FAULTS = {
    "leaks": (
        "Replications depend on each other: {subject}{where} changed when one was run again after "
        "others. The likely cause is that generate or analyse changes a global, a default argument "
        "or a cached value, as `data += effect` does. Work on a copy."
    ),
    "constant": f"Every replication{{where}} has the same sample and outcome. {_FIXED_SEED}",
    "constant sample": f"The sample{{where}} is the same in every replication. {_FIXED_SEED}",
    "unrepeatable": (
        "Replications do not repeat: {subject}{where} changed when one was run again, so neither "
        "the seed nor a replay will reproduce this study. The likely cause is a clock, or a "
        "generator that sdmc cannot seed, such as default_rng() or numba's. Draw from the "
        "generator that the function is given, or seed the other one from it."
    ),
}


def _job(study: Study) -> Job:
    axes = study.sample_axes, study.analysis_axes
    return Job(study.generate, study.analyse, *axes, study.seed, study.unit, study.level)


def replay(study: Study, replication: int, cell: Cell) -> tuple[Any, Any]:
    """Run one replication here, and leave the caller's global generators as they were."""
    states = np.random.get_state(), random.getstate()
    try:
        return _job(study).replicate(replication, cell)
    finally:
        np.random.set_state(states[0])
        random.setstate(states[1])


class PythonUnit:
    """One unit of a study, which worker processes compute."""

    def __init__(self, run: Run) -> None:
        study, folder = run.study, run.folder
        require_room(study, 0)
        self._run, self._shipment = run, ship(_job(study))
        if self._shipment.unreadable and ((folder / "store").exists() or run.shard[1] > 1):
            logging.getLogger("sdmc").warning(
                f"The functions reach a {self._shipment.unreadable[0]}, and sdmc cannot tell "
                "whether that has changed. So no stored outcome is reused, and shards cannot be "
                "merged."
            )
        digest = self._shipment.digest
        self.groups = [_stored_group(folder, digest, cell, study.unit) for cell in study.cells]
        self._manifest = run.manifest([])
        self._lacking = [run.to_do(self._manifest, group) for group in self.groups]
        self.stored = sum(to_do.stored for to_do in self._lacking)

    def compute(self, record: Callable[[], None]) -> str | None:
        run, study, groups, lacking = self._run, self._run.study, self.groups, self._lacking
        cells = [
            Pending(group.fixed, np.flatnonzero(left.missing), bool(group.columns))
            for group, left in zip(groups, lacking, strict=True)
        ]
        record()
        to_do = sum(left.expected for left in lacking)
        if not to_do:
            return None

        def to_next_checkpoint() -> bool:
            if study.precision is None:
                return False
            saver.save()
            bar.total, is_more = bar.n, False
            for index, pending in enumerate(cells):
                if pending.works and lacking[index].expected:
                    lacking[index] = left = run.to_do(self._manifest, groups[index])
                    pending.numbers = np.append(pending.numbers, np.flatnonzero(left.missing))
                    bar.total += left.expected
                    is_more |= left.expected > 0
            return is_more

        first_errors: dict[Pending, tuple[int, str]] = {}
        probes = processes.probes(cells)
        unjudged = [task.pending for task in probes]
        workers = min(usable_cores(), to_do, max(1, host_memory() // _BYTES_PER_WORKER - 1))
        pickled = self._shipment.pickled
        results: Any = processes.compute(pickled, cells, probes, workers, to_next_checkpoint)
        with (
            progress_bar(to_do, "samples", desc=study.unit) as bar,
            Saver(run.folder, study.seed) as saver,
            closing(results),
        ):
            for (pending, numbers, *_), batch in results:
                if unjudged:  # the probes are done, and nothing is stored yet
                    _judge(unjudged, is_whole_grid=all(len(left.numbers) for left in cells))
                    unjudged = []
                index = cells.index(pending)
                found = (left for left in batch.outcomes if not isinstance(left, str))
                columns = _merged(groups[index].columns, *dict.fromkeys(map(tuple, found)))
                if columns != groups[index].columns:
                    groups[index] = replace(groups[index], columns=columns)
                    record()
                saver.add(groups[index], _chunk(numbers, batch, columns))
                if not pending.works:
                    error = numbers[0], batch.outcomes[0]
                    first_errors[pending] = min(first_errors.get(pending, error), error)
                bar.update(len(numbers))
        given_up = [_given_up(study, p, *e) for p, e in first_errors.items() if not p.works]
        if given_up and not any(group.columns for group in groups):
            return given_up[0]
        for text in given_up:
            warnings.warn(text, SdmcWarning, stacklevel=5)
        return None


def _judge(probed: list[Pending], is_whole_grid: bool) -> None:
    """Refuse a study whose estimates would be wrong, and warn of one whose estimates may be."""
    faults = [(pending.fault, pending.cell) for pending in probed if pending.fault]
    all_constant = is_whole_grid and [f.kind for f, _ in faults] == ["constant"] * len(probed)
    for kind, text in _FAULTS.items():
        for fault, cell in [found for found in faults if found[0].kind == kind][:1]:
            said = text.format(subject=fault.subject, where=f" in the cell {cell}" if cell else "")
            if kind == "leaks" or all_constant:
                raise InputError(said)
            warnings.warn(said, SdmcWarning, stacklevel=5)


def _stored_group(folder: Path, digest: str, cell: Cell, unit: str) -> Group:
    """Return a cell's group, with the columns that its chunks have so far."""
    name = hashlib.sha256(json.dumps([digest, cell], sort_keys=True).encode()).hexdigest()[:16]
    columns = _merged(*files.stored_columns(folder, name))
    if not columns:  # only errors are stored. Their cause may have been mended, so try again
        for path in (folder / "store" / name).glob("*.npz"):
            path.unlink(missing_ok=True)
    return Group(name, cell, [], columns, unit)


def _merged(*lists: Iterable[Column]) -> list[Column]:
    """Join lists of columns. A measure counts as a rate only if it was a boolean every time."""
    joined: dict[tuple[str, ...], Column] = {}
    for column in (column for columns in lists for column in columns):
        known = joined.get(column[:2], column)
        joined[column[:2]] = known._replace(is_rate=known.is_rate and column.is_rate)
    return list(joined.values())


def _chunk(numbers: list[int], batch: Batch, columns: list[Column]) -> Chunk:
    found = [
        {} if isinstance(outcome, str) else {c[:2]: value for c, value in outcome.items()}
        for outcome in batch.outcomes
    ]
    values = np.array([[outcome.get(c[:2], np.nan) for c in columns] for outcome in found], float)
    errors = tuple(outcome if isinstance(outcome, str) else "" for outcome in batch.outcomes)
    about = errors, tuple(batch.warnings), batch.seconds
    return Chunk(np.array(numbers), np.zeros((1, 0)), values[:, None], *about)


def _given_up(study: Study, pending: Pending, number: int, message: str) -> str:
    whose = f" of {study.unit!r}" if study.unit else ""
    text = (
        f"The cell {pending.cell}{whose} failed in all of its first "
        f"{counted(pending.handed_out, 'replication')}, and was stopped. Replication {number} gave "
        f"{message}"
    )
    if study.why_untraced:
        text += (
            " It ran in plain Python, with a NumPy generator for the key, because tracing it with "
            f"JAX gave {study.why_untraced}"
        )
    return text
