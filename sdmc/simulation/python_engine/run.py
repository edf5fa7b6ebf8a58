"""Run whatever part of a study's Python methods is not in the store yet. Each cell is a group."""

import hashlib
import json
import logging
import random
import warnings
from collections import defaultdict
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
from sdmc.simulation.grid import Cell, settings_of
from sdmc.simulation.measures import Column
from sdmc.simulation.python_engine import processes
from sdmc.simulation.python_engine.processes import Pending
from sdmc.simulation.python_engine.shipping import ship
from sdmc.simulation.python_engine.worker import Batch, Job, Measures
from sdmc.simulation.runs import Run
from sdmc.simulation.store import files
from sdmc.simulation.store.files import Chunk, Group
from sdmc.simulation.store.saving import Saver
from sdmc.simulation.study import Study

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


class PythonEngine:
    """The methods of a study that worker processes compute."""

    def __init__(self, run: Run, units: list[Study], data: Callable[[Cell], str] | None) -> None:
        """``data`` identifies a JAX DGP in a cell, with any data that it reads from files."""
        self._run, self._units, self._shipment = run, units, ship(*map(_job, units))
        if self._shipment.unreadable and ((run.folder / "store").exists() or run.shard[1] > 1):
            logging.getLogger("sdmc").warning(
                f"The functions reach a {self._shipment.unreadable[0]}, and sdmc cannot tell "
                "whether that has changed. So no stored outcome is reused, and shards cannot be "
                "merged."
            )
        self._manifest = run.manifest([])
        dgp = data or (lambda cell: self._manifest.origin.get("dgp", ""))
        self.groups = [
            _stored_group(run.folder, digest, dgp(cell), cell, unit.unit)
            for unit, digest in zip(units, self._shipment.digests, strict=True)
            for cell in settings_of(unit.cells, unit.axes)
        ]
        self._lacking = [run.to_do(self._manifest, group) for group in self.groups]
        self.stored, self.total = sum(to_do.stored for to_do in self._lacking), len(self.groups)

    def compute(self, record: Callable[[], None]) -> dict[str, str]:
        run, study, groups, lacking = self._run, self._run.study, self.groups, self._lacking
        names = [unit.unit for unit in self._units]
        cells = [
            Pending(
                group.fixed,
                np.flatnonzero(left.missing),
                bool(group.columns),
                names.index(group.unit),
            )
            for group, left in zip(groups, lacking, strict=True)
        ]
        record()
        if not (to_do := sum(left.expected for left in lacking)):
            return {}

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

        by_unit, draws = defaultdict(list), defaultdict(list)
        for pending in cells:
            by_unit[pending.unit].append(pending)
            draws[repr([pending.cell[name] for name in study.sample_axes])].append(pending)
        probes = [task for of_unit in by_unit.values() for task in processes.probes(of_unit)]
        unjudged = [task.members[0] for task in probes]
        workers = min(usable_cores(), to_do, max(1, host_memory() // _BYTES_PER_WORKER - 1))
        results: Any = processes.compute(
            self._shipment.pickled, list(draws.values()), probes, workers, to_next_checkpoint
        )
        first_errors: dict[Pending, tuple[int, str]] = {}
        places = {pending: index for index, pending in enumerate(cells)}
        lengths = [_lengths(group.columns, only_vectors=True) for group in groups]
        with (
            progress_bar(to_do, "samples") as bar,
            Saver(run.folder, study.seed) as saver,
            closing(results),
        ):
            for pending, numbers, batch in results:
                for unit, of_unit in by_unit.items() if unjudged else ():  # nothing is stored yet
                    probed = [other for other in unjudged if other.unit == unit]
                    _judge(probed, is_whole_grid=all(len(left.numbers) for left in of_unit))
                unjudged, index = [], places[pending]
                found = [left for left in batch.outcomes if not isinstance(left, str)]
                _check_lengths(found, lengths[index], pending.cell)
                columns = _merged(groups[index].columns, *dict.fromkeys(map(tuple, found)))
                if columns != groups[index].columns:
                    groups[index] = replace(groups[index], columns=columns)
                    record()
                saver.add(groups[index], _chunk(numbers, batch, columns))
                if not pending.works:
                    error = numbers[0], batch.outcomes[0]
                    first_errors[pending] = min(first_errors.get(pending, error), error)
                bar.update(len(numbers))
        return self._never_succeeded(first_errors)

    def _never_succeeded(self, first_errors: dict[Pending, tuple[int, str]]) -> dict[str, str]:
        """Return why, for the units that failed in every cell. Warn of other cells that did."""
        causes: dict[str, str] = {}
        working = {group.unit for group in self.groups if group.columns}
        for pending in [pending for pending in first_errors if not pending.works]:
            unit = self._units[pending.unit]
            text = _given_up(unit, pending, *first_errors[pending])
            if unit.unit in working:
                warnings.warn(text, SdmcWarning, stacklevel=5)
            else:
                causes.setdefault(unit.unit, text)
        return causes


def _lengths(columns: Iterable[Column], only_vectors: bool = False) -> dict[tuple[str, ...], str]:
    """Describe each measure's length, from its last column."""
    return {
        column[:2]: "one number"
        if column.entry is None
        else f"a vector of length {column.entry + 1}"
        for column in columns
        if column.entry is not None or not only_vectors
    }


def _check_lengths(outcomes: list[Measures], known: dict[tuple[str, ...], str], cell: Cell) -> None:
    """Refuse a measure whose length changes. A single NaN or None may stand for a whole vector."""
    for outcome in outcomes:
        given = [c for c, value in outcome.items() if c.entry is not None or value == value]
        for (method, measure), length in _lengths(given).items():
            if known.setdefault((method, measure), length) != length:
                raise InputError(
                    f"The length of {measure!r} of {method!r} changes between replications: in the "
                    f"cell {cell} it is {known[method, measure]}, and then {length}. Give it one "
                    "length, with NaN in the entries that have no value."
                )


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


def _stored_group(folder: Path, digest: str, sample: str, cell: Cell, unit: str) -> Group:
    """Return a cell's group, with the columns that its chunks have so far."""
    name = hashlib.sha256(json.dumps([digest, sample, cell], sort_keys=True).encode()).hexdigest()[
        :16
    ]
    columns = _merged(*files.stored_columns(folder, name))
    if not columns:  # only errors are stored. Their cause may have been mended, so try again
        for path in (folder / "store" / name).glob("*.npz"):
            path.unlink(missing_ok=True)
    return Group(name, cell, [], columns, unit, sample)


def _merged(*lists: Iterable[Column]) -> list[Column]:
    """Join lists of columns. A measure counts as a rate only if it was a boolean every time."""
    joined: dict[tuple[Any, ...], Column] = {}
    for column in (column for columns in lists for column in columns):
        known = joined.get(column.name, column)
        joined[column.name] = known._replace(is_rate=known.is_rate and column.is_rate)
    return [c for c in joined.values() if c.entry is not None or (*c[:2], 0) not in joined]


def _chunk(numbers: list[int], batch: Batch, columns: list[Column]) -> Chunk:
    found = [
        {} if isinstance(outcome, str) else {c.name: value for c, value in outcome.items()}
        for outcome in batch.outcomes
    ]
    values = np.array([[outcome.get(c.name, np.nan) for c in columns] for outcome in found], float)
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
