"""Run whatever part of a JAX study is not in the store yet."""

import itertools
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from sdmc.core.draws import seed_key
from sdmc.core.execution import computing, in_threads, progress_bar, usable_cores
from sdmc.simulation.devices import device_memory, find_devices
from sdmc.simulation.jax_engine.program import Program
from sdmc.simulation.jax_engine.sizing import halved
from sdmc.simulation.jax_engine.tracing import Traced, trace_study
from sdmc.simulation.jax_engine.work import Work, compute, plan_work
from sdmc.simulation.store import files, history
from sdmc.simulation.store.files import Manifest
from sdmc.simulation.store.outcomes import completed, group_cells
from sdmc.simulation.store.saving import Saver
from sdmc.simulation.study import Study, require_room

_log = logging.getLogger("sdmc")


def run_study(
    study: Study,
    folder: Path,
    *,
    devices: list[Any] | None = None,
    chunk: int | None = None,
    shard: tuple[int, int] = (0, 1),
    report: dict[str, Any] | None = None,
    settings: dict[str, Any] | None = None,
    bytes_per_outcome: int = 0,
    say: Callable[[str], None] = lambda text: None,
) -> Manifest:
    """Fill the store in ``folder``. Shard (i, k) takes the replications equal to i modulo k.

    ``bytes_per_outcome`` is the memory that the caller will need for each stored number.
    """
    devices = devices or find_devices()
    memory = device_memory(devices)
    files.refuse_newer_format(folder)
    with computing():
        traces = trace_study(study)
        root = seed_key(study.seed)
    groups = [traced.group for traced in traces]
    require_room(study, bytes_per_outcome * max(len(group.columns) for group in groups))
    scope = study.grid, study.replications, study.seed
    manifest = Manifest(
        *scope, groups, report or {}, origin=history.origin(settings), listed=study.listed
    )

    mine = np.zeros(study.replications, dtype=bool)
    mine[shard[0] :: shard[1]] = True

    def plan(traced: Traced) -> Work:
        missing = ~completed(folder, manifest, traced.group) & mine
        return plan_work(study, traced, group_cells(study.cells, traced.group), missing)

    plans = [work for work in map(plan, traces) if work.size]
    to_do, total = sum(work.size for work in plans), int(mine.sum()) * len(study.cells)
    if to_do < total:
        say(f"Reusing {total - to_do:,} of {total:,} outcomes from the store.")
    if plans:
        say(f"Compiling {len(plans)} program{'s' * (len(plans) > 1)}.")
    later = in_threads(lambda w: w.fit(devices, memory, chunk), plans, min(usable_cores(), 2))
    first = list(itertools.islice(later, 1))  # a study that is too large ends here, unrecorded
    if remark := history.record(folder, manifest):
        _log.warning(remark)
    if not plans:
        return manifest

    def finish(work: Work, program: Program, advance: Callable[[int], Any]) -> None:
        try:
            with Saver(folder, study.seed) as saver:
                for piece in compute(work, program, root, devices, memory):
                    saver.add(work.traced.group, piece)
                    advance(len(piece.replications) * len(piece.cells))
            return
        except Exception as error:
            smaller = halved(program.size, work.traced, error)
        _log.warning("Memory ran out. Going on with calls of half the size.")
        if (work := plan(work.traced)).size:
            with computing():
                program = work.fit(devices, memory, limit=smaller)
            finish(work, program, advance)

    with progress_bar(to_do, "samples", smoothing=0.02) as bar:
        for work, program in zip(plans, itertools.chain(first, later), strict=True):
            finish(work, program, bar.update)
    return manifest
