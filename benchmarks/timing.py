"""Timers. Rivals take turns, so that a change in the machine's load falls on both."""

import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax

from sdmc.core.draws import seed_key
from sdmc.simulation.devices import device_memory, find_devices
from sdmc.simulation.jax_engine.work import all_work, compute
from sdmc.simulation.study import make_study

ROUNDS = 5


class Contender(NamedTuple):
    run: Callable[[], Any]
    units: int = 1  # how many replications or tests one run does


def seconds(function: Callable[[], Any]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def race(*contenders: Contender, rounds: int = ROUNDS) -> list[float]:
    """Return each one's median seconds for a unit."""
    times = []
    for _ in range(rounds):
        times.append([])
        for contender in contenders:
            time.sleep(0.2)  # idle BLAS and XLA threads spin for a moment
            times[-1].append(seconds(contender.run) / contender.units)
    return [statistics.median(column) for column in zip(*times, strict=True)]


def study_contender(generate: Any, analyse: Any, grid: Any, calls: int) -> tuple[Contender, float]:
    """Return the engine's compiled program for a one-shape grid, and the seconds to compile it."""
    start, devices = time.perf_counter(), find_devices()
    memory, study = device_memory(devices), make_study(generate, analyse, grid, 1000, 0)
    with jax.enable_x64(True):
        (work,) = all_work(study)
        program, root = work.fit(devices, memory), seed_key(0)
    compiling = time.perf_counter() - start
    work = work.of_first(calls * program.size.batch)

    def run() -> None:
        list(compute(work, program, root, devices, memory))

    run()
    return Contender(run, work.size), compiling
