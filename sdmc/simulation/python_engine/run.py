"""Run whatever part of a Python study is not in the store yet. Each cell is a group of its own."""

import hashlib
import json
import logging
import random
import warnings
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sdmc.compiler.machine import usable_cores
from sdmc.core.display.words import counted
from sdmc.core.errors import InputError, SdmcWarning
from sdmc.core.execution import progress_bar
from sdmc.simulation.python_engine import processes
from sdmc.simulation.python_engine.processes import Pending
from sdmc.simulation.python_engine.shipping import ship
from sdmc.simulation.python_engine.worker import Job, Measures
from sdmc.simulation.runs import Run
from sdmc.simulation.store import files
from sdmc.simulation.store.files import Chunk, Column, Group, Manifest
from sdmc.simulation.store.saving import Saver
from sdmc.simulation.study import Cell, Study, require_room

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
    return Job(study.generate, study.analyse, study.sample_axes, study.analysis_axes, study.seed)


def replay(study: Study, replication: int, cell: Cell) -> tuple[Any, Any]:
    """Run one replication here, and leave the caller's global generators as they were."""
    states = np.random.get_state(), random.getstate()
    try:
        return _job(study).replicate(replication, cell)
    finally:
        np.random.set_state(states[0])
        random.setstate(states[1])


def run_study(run: Run) -> Manifest:
    study, folder = run.study, run.folder
    files.refuse_newer_format(folder)
    require_room(study, run.bytes_per_outcome)
    shipment = ship(_job(study))
    if shipment.unreadable and ((folder / "store").exists() or run.shard[1] > 1):
        logging.getLogger("sdmc").warning(
            f"The functions reach a {shipment.unreadable[0]}, and sdmc cannot tell whether that "
            "has changed. So no stored outcome is reused, and shards cannot be merged."
        )
    groups = [_stored_group(folder, shipment.digest, cell) for cell in study.cells]
    manifest = run.manifest(_with_columns(groups))
    lacking = [run.to_do(manifest, group) for group in groups]
    cells = [
        Pending(group.fixed, np.flatnonzero(own.missing), bool(group.columns))
        for group, own in zip(groups, lacking, strict=True)
    ]
    run.say_what_is_reused(sum(own.stored for own in lacking))
    run.record(manifest)
    to_do = sum(own.expected for own in lacking)

    def to_next_checkpoint() -> bool:
        if study.precision is None:
            return False
        saver.save()
        bar.total, is_more = bar.n, False
        for index, pending in enumerate(cells):
            if pending.works and lacking[index].expected:
                lacking[index] = own = run.to_do(manifest, groups[index])
                pending.numbers = np.append(pending.numbers, np.flatnonzero(own.missing))
                bar.total += own.expected
                is_more |= own.expected > 0
        return is_more

    first_errors: dict[Pending, tuple[int, str]] = {}
    probes = processes.probes(cells)
    unjudged = [task.pending for task in probes]
    workers = min(usable_cores(), to_do)
    results: Any = processes.compute(shipment.pickled, cells, probes, workers, to_next_checkpoint)
    with (
        progress_bar(to_do, "samples") as bar,
        Saver(folder, study.seed) as saver,
        closing(results),
    ):
        for (pending, numbers, *_), outcomes in results:
            if unjudged:  # the probes are done, and nothing is stored yet
                _judge(unjudged, is_whole_grid=all(len(own.numbers) for own in cells))
                unjudged = []
            index = cells.index(pending)
            columns = _merged(groups[index].columns, _columns_of(outcomes))
            if columns != groups[index].columns:
                groups[index] = replace(groups[index], columns=columns)
                files.write_manifest(folder, run.manifest(_with_columns(groups)))
            saver.add(groups[index], _chunk(numbers, outcomes, columns))
            if not pending.works:
                error = numbers[0], outcomes[0]
                first_errors[pending] = min(first_errors.get(pending, error), error)
            bar.update(len(numbers))
    _report_cells_given_up({p: error for p, error in first_errors.items() if not p.works}, groups)
    return run.manifest(_with_columns(groups))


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


def _stored_group(folder: Path, digest: str, cell: Cell) -> Group:
    """Return a cell's group, with the columns that its chunks have so far."""
    name = hashlib.sha256(json.dumps([digest, cell], sort_keys=True).encode()).hexdigest()[:16]
    columns = _merged(*files.stored_columns(folder, name))
    if not columns:  # only errors are stored. Their cause may have been mended, so try again
        for path in (folder / "store" / name).glob("*.npz"):
            path.unlink(missing_ok=True)
    return Group(name, cell, [], columns)


def _merged(*lists: Iterable[Column]) -> list[Column]:
    """Join lists of columns. A measure counts as a rate only if it was a boolean every time."""
    is_rate: dict[tuple[str, str], bool] = {}
    for method, measure, own in (column for columns in lists for column in columns):
        is_rate[method, measure] = is_rate.get((method, measure), True) and own
    return [Column(*name, rate) for name, rate in is_rate.items()]


def _columns_of(outcomes: list[Measures | str]) -> Iterable[Column]:
    return dict.fromkeys(
        Column(*name, isinstance(value, bool) or value != value)
        for measures in outcomes
        if not isinstance(measures, str)
        for name, value in measures.items()
    )


def _with_columns(groups: list[Group]) -> list[Group]:
    """Give a cell without any success another cell's columns, so that tables show its failures."""
    lent = next((group.columns for group in groups if group.columns), [])
    return [group if group.columns else replace(group, columns=lent) for group in groups]


def _chunk(numbers: list[int], outcomes: list[Measures | str], columns: list[Column]) -> Chunk:
    found = [{} if isinstance(outcome, str) else outcome for outcome in outcomes]
    values = [[own.get(column[:2], np.nan) for column in columns] for own in found]
    errors = tuple(outcome if isinstance(outcome, str) else "" for outcome in outcomes)
    return Chunk(np.array(numbers), np.zeros((1, 0)), np.array(values, float)[:, None], errors)


def _report_cells_given_up(errors: dict[Pending, tuple[int, str]], groups: list[Group]) -> None:
    texts = [
        f"The cell {pending.cell} failed in all of its first "
        f"{counted(pending.handed_out, 'replication')}, and was stopped. Replication {number} gave "
        f"{message}"
        for pending, (number, message) in errors.items()
    ]
    if texts and not any(group.columns for group in groups):
        raise InputError(f"No replication succeeded. {texts[0]}")
    for text in texts:
        warnings.warn(text, SdmcWarning, stacklevel=4)
