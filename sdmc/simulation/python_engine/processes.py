"""Hand batches of replications to worker processes, and carry on if a worker dies."""

import itertools
import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any, NamedTuple

import loky
import numpy as np

from sdmc.core.errors import InputError
from sdmc.simulation.grid import Cell
from sdmc.simulation.python_engine import probe, worker

# A cell is given up after so many errors, or deaths, without one success.
GIVE_UP_AFTER = 50
_MOST_DEATHS = 5
_DIED = "The worker died: it crashed, ran out of memory or was killed"
_BATCH_SECONDS = 0.2
# A probe adds three replications, or up to 21 if they do not repeat.
_LEAST_PROBES, _REPLICATIONS_PER_PROBE = 4, 1200
_THREAD_COUNTS = [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")]


@dataclass(eq=False)
class Pending:
    """The replications of one unit in one cell that are still to be handed out."""

    cell: Cell
    numbers: np.ndarray
    works: bool  # whether any replication has ever succeeded
    unit: int = 0  # its place among the jobs
    handed_out: int = 0
    deaths: int = 0
    seconds: float = 0.0  # the time of one replication, in the latest batch
    largest: int = 1
    fault: worker.Fault | None = None

    def first_batch(self, size: int) -> list[int]:
        self.handed_out = min(size, len(self.numbers))
        return self.numbers[:size].tolist()

    @property
    def ready(self) -> np.ndarray:
        """The numbers that may be handed out now."""
        end = None if self.works else GIVE_UP_AFTER if self.deaths < _MOST_DEATHS else 0
        return self.numbers[self.handed_out : end]


class Task(NamedTuple):
    members: list[Pending]  # which analyse the same samples
    replications: list[int]
    retried: bool = False
    probed_with: Cell | None = None  # the other cell, if this task is a probe


def next_task(sharing: list[Pending], workers: int) -> Task | None:
    """Return a batch for the units that lack the earliest replication."""
    if not (waiting := [pending for pending in sharing if len(pending.ready)]):
        return None
    first = min(pending.ready[0] for pending in waiting)
    members = [pending for pending in waiting if pending.ready[0] == first]
    seconds = [pending.seconds for pending in members]
    affordable = int(_BATCH_SECONDS / sum(seconds)) if all(seconds) else 1
    limits = [min(4 * pending.largest, len(pending.ready) // workers) for pending in members]
    size = max(1, min(affordable, *limits))
    numbers = np.array([pending.ready[:size] for pending in members])
    joining = min((p.ready[0] for p in waiting if p.ready[0] > first), default=np.inf)
    common = np.logical_and.accumulate((numbers == numbers[0]).all(axis=0) & (numbers[0] < joining))
    batch = numbers[0, common].tolist()
    for pending in members:
        pending.handed_out += len(batch)
        pending.largest = max(pending.largest, len(batch))
    return Task(members, batch)


def probes(cells: list[Pending]) -> list[Task]:
    """Return the first tasks of some cells across the grid, which also check the functions."""
    cells = [pending for pending in cells if len(pending.numbers)]
    affordable = sum(len(pending.numbers) for pending in cells) // _REPLICATIONS_PER_PROBE
    count = min(len(cells), max(_LEAST_PROBES, affordable))
    return [
        Task([cells[i]], cells[i].first_batch(probe.REPLICATIONS), probed_with=cells[i - 1].cell)
        for i in np.linspace(0, len(cells) - 1, count).round().astype(int)
    ]


def compute(
    pickled: bytes,
    draws: list[list[Pending]],
    first: list[Task],
    workers: int,
    more: Callable[[], bool],
) -> Iterator[tuple[Pending, list[int], worker.Batch]]:
    """Yield outcomes as they finish, but none before all the ``first`` tasks, the probes, have.

    ``draws`` has a list for each setting of the DGP. Each worker has its own pool, so a death loses
    one task only. When all is done, ``more`` may add to the cells' numbers, and says whether it
    has.
    """
    environment = dict.fromkeys(_THREAD_COUNTS, "1") | {"JAX_PLATFORMS": "cpu"}

    def new_worker() -> loky.ProcessPoolExecutor:
        start = {"initializer": worker.start, "initargs": (pickled, os.getpid())}
        return loky.ProcessPoolExecutor(1, env=environment, **start)

    def following() -> Task | None:
        if queued:
            return queued.popleft()
        return next(filter(None, (next_task(sharing, workers) for sharing in draws)), None)

    def submit(pool: loky.ProcessPoolExecutor, task: Task) -> Future[list[worker.Batch]]:
        analyses = [(pending.unit, pending.cell) for pending in task.members]
        if task.probed_with is None:
            return pool.submit(worker.run_batch, analyses, task.replications)
        return pool.submit(probe.run_probe, *analyses[0], task.replications, task.probed_with)

    queued, probing = deque(first), len(first)
    idle = [new_worker() for _ in range(workers)]
    running: dict[Future[list[worker.Batch]], tuple[Any, Task]] = {}
    finished: list[tuple[Pending, list[int], worker.Batch]] = []
    try:
        while True:
            while idle and (task := following()):
                future = submit(idle[-1], task)
                running[future] = idle.pop(), task
            # After handing out work, so that no worker waits while these are stored.
            if not probing:
                yield from finished
                finished = []
            if not running and not more():
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                pool, task = running.pop(future)
                idle.append(pool)
                probing -= task.probed_with is not None
                try:
                    batches = future.result()
                except InputError as error:
                    raise InputError(str(error)) from None
                except loky.BrokenProcessPool as error:
                    pool.shutdown(kill_workers=True)
                    idle[-1] = new_worker()
                    if any(name in str(error) for name in worker.WARNING_SIGNALS):
                        # It was still starting, and so could not yet pass over the signal.
                        queued.append(task)
                        probing += task.probed_with is not None
                    elif task.retried:
                        task.members[0].deaths += 1
                        died = worker.Batch([_DIED], [""], np.nan)
                        finished.append((task.members[0], task.replications, died))
                    else:  # retry one by one, to find the replication and the method that kill it
                        singles = itertools.product(task.members, task.replications)
                        queued.extend(
                            Task([pending], [number], True) for pending, number in singles
                        )
                else:
                    for pending, batch in zip(task.members, batches, strict=True):
                        pending.fault = pending.fault or batch.fault
                        pending.seconds = batch.seconds / len(batch.outcomes)
                        pending.works |= not all(isinstance(o, str) for o in batch.outcomes)
                        finished.append((pending, task.replications, batch))
    finally:
        for pool in [*idle, *(pool for pool, _ in running.values())]:
            pool.shutdown(kill_workers=True)
