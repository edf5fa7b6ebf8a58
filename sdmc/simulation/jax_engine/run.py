"""Run whatever part of a JAX study is not in the store yet."""

import itertools
import logging
from collections.abc import Callable
from typing import Any

from jax import Device

from sdmc.core.draws import seed_key
from sdmc.core.execution import computing, in_threads, progress_bar, usable_cores
from sdmc.simulation.devices import device_memory, find_devices
from sdmc.simulation.jax_engine.program import Program
from sdmc.simulation.jax_engine.sizing import halved
from sdmc.simulation.jax_engine.tracing import Traced, trace_study
from sdmc.simulation.jax_engine.work import Work, compute, plan_work
from sdmc.simulation.runs import Run
from sdmc.simulation.store import files
from sdmc.simulation.store.files import Manifest
from sdmc.simulation.store.outcomes import completed, group_cells
from sdmc.simulation.store.saving import Saver
from sdmc.simulation.study import require_room


def run_study(run: Run, devices: list[Device] | None = None, chunk: int | None = None) -> Manifest:
    """Fill the store. ``chunk`` fixes how many replications one call computes."""
    study, folder = run.study, run.folder
    devices = devices or find_devices()
    memory = device_memory(devices)
    files.refuse_newer_format(folder)
    with computing():
        traces = trace_study(study)
        root = seed_key(study.seed)
    groups = [traced.group for traced in traces]
    require_room(study, run.bytes_per_outcome * max(len(group.columns) for group in groups))
    manifest, mine = run.manifest(groups), run.own_replications()

    def plan(traced: Traced) -> Work:
        missing = ~completed(folder, manifest, traced.group) & mine
        return plan_work(study, traced, group_cells(study.cells, traced.group), missing)

    plans = [work for work in map(plan, traces) if work.size]
    run.say_what_is_reused(to_do := sum(work.size for work in plans))
    if plans:
        run.say(f"Compiling {len(plans)} program{'s' * (len(plans) > 1)}.")
    later = in_threads(lambda w: w.fit(devices, memory, chunk), plans, min(usable_cores(), 2))
    # A study too large to compile fails here, before it is recorded.
    first = list(itertools.islice(later, 1))
    run.record(manifest)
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
        logging.getLogger("sdmc").warning("Memory ran out. Going on with calls of half the size.")
        if (work := plan(work.traced)).size:
            with computing():
                program = work.fit(devices, memory, limit=smaller)
            finish(work, program, advance)

    with progress_bar(to_do, "samples", smoothing=0.02) as bar:
        for work, program in zip(plans, itertools.chain(first, later), strict=True):
            finish(work, program, bar.update)
    return manifest
