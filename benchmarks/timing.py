"""Timers. Rivals take turns, so that a change in the machine's load falls on both."""

import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from sdmc.core.execution import in_threads, seed_key
from sdmc.simulation.devices import calls_in_flight, find_devices
from sdmc.simulation.program import fit_program
from sdmc.simulation.study import make_study
from sdmc.simulation.tracing import trace_study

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
    with jax.enable_x64(True):
        (traced,) = trace_study(make_study(generate, analyse, grid, 1, 0))
        axes, root = {name: np.array(grid[name]) for name in traced.group.varying}, seed_key(0)
        program = fit_program(traced, axes, {}, devices, 1000, None)
    compiling = time.perf_counter() - start
    batches = np.arange(calls * program.batch).reshape(calls, -1)
    block = {name: values[: program.block] for name, values in axes.items()}

    def run() -> None:
        list(in_threads(lambda b: program(root, b, block, {}), batches, calls_in_flight(devices)))

    run()
    return Contender(run, batches.size * program.block), compiling
