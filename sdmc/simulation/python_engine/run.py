"""Compute a study's chunks with plain Python functions. Each cell is a group of its own."""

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

from sdmc.core.errors import InputError, SdmcWarning
from sdmc.core.execution import progress_bar, usable_cores
from sdmc.simulation.python_engine import processes
from sdmc.simulation.python_engine.processes import Pending
from sdmc.simulation.python_engine.shipping import ship
from sdmc.simulation.python_engine.worker import Job, Measures
from sdmc.simulation.store import files, history
from sdmc.simulation.store.files import Chunk, Column, Group, Manifest
from sdmc.simulation.store.outcomes import completed
from sdmc.simulation.store.saving import Saver
from sdmc.simulation.study import Cell, Study, require_room

_log = logging.getLogger("sdmc")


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


def run_study(
    study: Study,
    folder: Path,
    *,
    shard: tuple[int, int] = (0, 1),
    report: dict[str, Any] | None = None,
    settings: dict[str, Any] | None = None,
    bytes_per_outcome: int = 0,
    say: Callable[[str], None] = lambda text: None,
) -> Manifest:
    """Fill the store in ``folder``, as `engine.run_study` does."""
    files.refuse_newer_format(folder)
    require_room(study, bytes_per_outcome)
    shipment = ship(_job(study))
    groups = [_stored_group(folder, shipment.digest, cell) for cell in study.cells]
    scope = study.grid, study.replications, study.seed
    origin = history.origin(settings, "python")

    def described() -> Manifest:
        return Manifest(*scope, _with_columns(groups), report or {}, False, origin, study.listed)

    mine = np.arange(study.replications) % shard[1] == shard[0]
    manifest = described()
    cells = [
        Pending(g.fixed, np.flatnonzero(~completed(folder, manifest, g)[0] & mine), bool(g.columns))
        for g in groups
    ]
    to_do, total = sum(len(pending.numbers) for pending in cells), int(mine.sum()) * len(cells)
    if to_do < total:
        say(f"Reusing {total - to_do:,} of {total:,} outcomes from the store.")
    if remark := history.record(folder, manifest):
        _log.warning(remark)

    first_errors: dict[Pending, tuple[int, str]] = {}
    results: Any = processes.compute(shipment.pickled, cells, min(usable_cores(), to_do))
    with (
        progress_bar(to_do, "samples") as bar,
        Saver(folder, study.seed) as saver,
        closing(results),
    ):
        for (pending, numbers, _), outcomes in results:
            index = cells.index(pending)
            columns = _merged(groups[index].columns, _columns_of(outcomes))
            if columns != groups[index].columns:
                groups[index] = replace(groups[index], columns=columns)
                files.write_manifest(folder, described())
            saver.add(groups[index], _chunk(numbers, outcomes, columns))
            if not pending.works:
                error = numbers[0], outcomes[0]
                first_errors[pending] = min(first_errors.get(pending, error), error)
            bar.update(len(numbers))
    _report_cells_given_up({p: error for p, error in first_errors.items() if not p.works}, groups)
    return described()


def _stored_group(folder: Path, digest: str, cell: Cell) -> Group:
    """Return a cell's group, with the columns that its chunks have so far."""
    name = hashlib.sha256(json.dumps([digest, cell], sort_keys=True).encode()).hexdigest()[:16]
    columns = _merged(*files.stored_columns(folder, name))
    if not columns:  # only errors. Their cause may have been mended, so they are tried again
        for path in (folder / "store" / name).glob("*.npz"):
            path.unlink(missing_ok=True)
    return Group(name, cell, [], columns)


def _merged(*lists: Iterable[Column]) -> list[Column]:
    """A measure is a rate only if it was one everywhere."""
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
    """Lend a cell without a success the columns of another, so that its failures show."""
    lent = next((group.columns for group in groups if group.columns), [])
    return [group if group.columns else replace(group, columns=lent) for group in groups]


def _chunk(numbers: list[int], outcomes: list[Measures | str], columns: list[Column]) -> Chunk:
    found = [{} if isinstance(outcome, str) else outcome for outcome in outcomes]
    values = [[own.get(column[:2], np.nan) for column in columns] for own in found]
    errors = tuple(outcome if isinstance(outcome, str) else "" for outcome in outcomes)
    return Chunk(np.array(numbers), np.zeros((1, 0)), np.array(values, float)[:, None], errors)


def _report_cells_given_up(errors: dict[Pending, tuple[int, str]], groups: list[Group]) -> None:
    texts = [
        f"The cell {pending.cell} failed in all of its first {pending.handed_out:,} "
        f"replication(s), and was stopped. Replication {number} gave {message}"
        for pending, (number, message) in errors.items()
    ]
    if texts and not any(group.columns for group in groups):
        raise InputError(f"No replication succeeded. {texts[0]}")
    for text in texts:
        warnings.warn(text, SdmcWarning, stacklevel=4)
