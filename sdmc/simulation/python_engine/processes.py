"""Hand batches of replications to worker processes, and carry on if a worker dies."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any, NamedTuple

import loky
import numpy as np

from sdmc.core.errors import InputError
from sdmc.simulation.python_engine import probe, worker
from sdmc.simulation.study import Cell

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
    """The replications of one cell that are still to be handed out."""

    cell: Cell
    numbers: np.ndarray
    works: bool  # whether any replication has ever succeeded
    handed_out: int = 0
    deaths: int = 0
    seconds: float = 0.0  # the time of one replication, in the latest batch
    largest: int = 1
    fault: worker.Fault | None = None

    def first_batch(self, size: int) -> list[int]:
        self.handed_out = min(size, len(self.numbers))
        return self.numbers[:size].tolist()

    def next_batch(self, workers: int) -> list[int]:
        end = len(self.numbers)
        if not self.works:
            end = min(end, GIVE_UP_AFTER if self.deaths < _MOST_DEATHS else 0)
        affordable = int(_BATCH_SECONDS / self.seconds) if self.seconds else 1
        size = max(1, min(affordable, 4 * self.largest, (end - self.handed_out) // workers))
        batch = self.numbers[self.handed_out : min(end, self.handed_out + size)].tolist()
        self.handed_out, self.largest = self.handed_out + len(batch), max(self.largest, len(batch))
        return batch


class Task(NamedTuple):
    pending: Pending
    replications: list[int]
    retried: bool = False
    probed_with: Cell | None = None  # the other cell, if this task is a probe


def probes(cells: list[Pending]) -> list[Task]:
    """Return the first tasks of some cells across the grid, which also check the functions."""
    cells = [pending for pending in cells if len(pending.numbers)]
    affordable = sum(len(pending.numbers) for pending in cells) // _REPLICATIONS_PER_PROBE
    count = min(len(cells), max(_LEAST_PROBES, affordable))
    return [
        Task(cells[i], cells[i].first_batch(probe.REPLICATIONS), probed_with=cells[i - 1].cell)
        for i in np.linspace(0, len(cells) - 1, count).round().astype(int)
    ]


def compute(
    pickled: bytes, cells: list[Pending], first: list[Task], workers: int, more: Callable[[], bool]
) -> Iterator[tuple[Task, worker.Batch]]:
    """Yield outcomes as they finish, but none before all the ``first`` tasks, the probes, have.

    Each worker has its own pool, so a death loses one task only. When all is done, ``more`` may
    add to the cells' numbers, and says whether it has.
    """
    environment = dict.fromkeys(_THREAD_COUNTS, "1") | {"JAX_PLATFORMS": "cpu"}

    def new_worker() -> loky.ProcessPoolExecutor:
        start = {"initializer": worker.start, "initargs": (pickled, os.getpid())}
        return loky.ProcessPoolExecutor(1, env=environment, **start)

    def next_task() -> Task | None:
        if queued:
            return queued.popleft()
        tasks = (Task(pending, pending.next_batch(workers)) for pending in cells)
        return next((task for task in tasks if task.replications), None)

    def submit(pool: loky.ProcessPoolExecutor, task: Task) -> Future[worker.Batch]:
        batch = task.pending.cell, task.replications
        if task.probed_with is None:
            return pool.submit(worker.run_batch, *batch)
        return pool.submit(probe.run_probe, *batch, task.probed_with)

    queued, probing = deque(first), len(first)
    idle = [new_worker() for _ in range(workers)]
    running: dict[Future[worker.Batch], tuple[Any, Task]] = {}
    finished: list[tuple[Task, worker.Batch]] = []
    try:
        while True:
            while idle and (task := next_task()):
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
                pending = task.pending
                probing -= task.probed_with is not None
                try:
                    batch = future.result()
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
                        pending.deaths += 1
                        finished.append((task, worker.Batch([_DIED], [""], np.nan)))
                    else:  # retry one by one, to find the replication that kills the worker, if any
                        queued.extend(Task(pending, [number], True) for number in task.replications)
                else:
                    pending.fault = pending.fault or batch.fault
                    pending.seconds = batch.seconds / len(batch.outcomes)
                    pending.works |= not all(isinstance(outcome, str) for outcome in batch.outcomes)
                    finished.append((task, batch))
    finally:
        for pool in [*idle, *(pool for pool, _ in running.values())]:
            pool.shutdown(kill_workers=True)
