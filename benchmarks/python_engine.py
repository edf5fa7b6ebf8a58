"""What the Python engine adds to functions that take 5 ms, and what a second core gives."""

import time
from typing import Any
from unittest import mock

import numpy as np

import sdmc
from benchmarks.tables import heading, row
from benchmarks.timing import Contender, race
from sdmc.simulation.python_engine import run as python_engine

REPLICATIONS = 3000


def _generate(rng: np.random.Generator) -> np.ndarray:
    return rng.normal(size=50)


def _analyse(rng: np.random.Generator, sample: np.ndarray) -> dict[str, Any]:
    stop = time.thread_time() + 0.005
    while time.thread_time() < stop:
        pass
    return {"z": {"reject": sample.mean() > 0.23}}


def _plain_loop() -> None:
    rng = np.random.default_rng(0)
    for _ in range(REPLICATIONS):
        _analyse(rng, _generate(rng))


def _on(cores: int, replications: int = REPLICATIONS) -> Contender:
    def run() -> None:
        with mock.patch.object(python_engine, "usable_cores", return_value=cores):
            sdmc.simulate(_generate, _analyse, {}, replications=replications, engine="python")

    return Contender(run)


def report() -> None:
    _on(1, 2).run()  # this process's imports; each run still starts its own workers
    plain, one, two = race(Contender(_plain_loop), _on(1), _on(2), rounds=1)
    heading("plain loop, s", "one worker, s", "overhead", "two workers, s", "speed-up")
    row(f"{plain:.1f}", f"{one:.1f}", f"{one / plain - 1:.1%}", f"{two:.1f}", f"{one / two:.2f}")
