"""Run whatever part of a study's JAX methods is not in the store yet."""

import itertools
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
from jax import Array, Device
from tqdm import tqdm

from sdmc.compiler.machine import affordable_threads, usable_cores
from sdmc.compiler.programs import for_another_thread
from sdmc.core.display.words import counted
from sdmc.core.draws import seed_key
from sdmc.core.execution import computing, in_threads, progress_bar
from sdmc.simulation.devices import device_memory, find_devices, sized_for_cpu
from sdmc.simulation.jax_engine.program import Program, Size
from sdmc.simulation.jax_engine.sizing import halved
from sdmc.simulation.jax_engine.tracing import Traced
from sdmc.simulation.jax_engine.work import SharedDraw, Work, compute, plan_work, shared_draws
from sdmc.simulation.runs import Run
from sdmc.simulation.store.files import Manifest
from sdmc.simulation.store.saving import Saver


class _Machine(NamedTuple):
    devices: list[Device]
    memory: int  # of one device
    root: Array  # the seed's key
    chunk: int | None  # the replications in a call, if the user has fixed them
    turns: threading.Semaphore  # at compiling


class JaxEngine:
    """The methods of a study that JAX can trace."""

    def __init__(
        self, run: Run, traces: list[Traced], devices: list[Device] | None, chunk: int | None
    ) -> None:
        self._run, self.groups = run, [traced.group for traced in traces]
        devices, manifest = devices or find_devices(), run.manifest(self.groups)
        with computing():
            root, turns = seed_key(run.study.seed), threading.Semaphore(affordable_threads())
            machine = _Machine(devices, device_memory(devices), root, chunk, turns)
        runs = [_DrawRun(run, manifest, draw, machine) for draw in shared_draws(traces)]
        self.stored = sum(to_do.stored for draw in runs for to_do in draw.to_do)
        self.total = sum(len(to_do.missing) for draw in runs for to_do in draw.to_do)
        self._unfinished = [draw for draw in runs if draw.expected]

    def compute(self, record: Callable[[], None]) -> dict[str, str]:
        unfinished = self._unfinished
        if unfinished:
            programs = {digest for draw in unfinished for digest in draw.method_digests()}
            self._run.say(f"Compiling {counted(len(programs), 'program')}.")
        with closing(in_threads(_DrawRun.compile_first, unfinished, affordable_threads())) as later:
            # A study too large to compile fails here, before it is recorded.
            first = list(itertools.islice(later, 1))
            record()
            if unfinished:
                total = sum(draw.expected for draw in unfinished)
                with progress_bar(total, "samples", smoothing=0.02) as bar:
                    for draw, fitted in zip(unfinished, itertools.chain(first, later), strict=True):
                        draw.finish(fitted, bar)
        return {}


class _Fitted(NamedTuple):
    program: Program
    cells: list[Any]  # for each group, those that were unfinished when it was compiled
    seconds: float  # that compiling took


class _DrawRun:
    """Computes the missing outcomes on one DGP's samples, from checkpoint to checkpoint."""

    def __init__(self, run: Run, manifest: Manifest, draw: SharedDraw, machine: _Machine) -> None:
        self._run, self._manifest, self._draw, self._machine = run, manifest, draw, machine
        self._read_store()

    def _read_store(self) -> None:
        self.to_do = [self._run.to_do(self._manifest, traced.group) for traced in self._draw.groups]
        self.missing = [to_do.missing for to_do in self.to_do]
        self.expected = sum(to_do.expected for to_do in self.to_do)

    def _planned(self) -> int:
        return sum(to_do.expected + to_do.stored for to_do in self.to_do)

    def method_digests(self) -> set[str]:
        pairs = zip(self._draw.groups, self.to_do, strict=True)
        return {traced.found.digests[1] for traced, to_do in pairs if to_do.expected}

    def _work(self, analysed: list[np.ndarray] | None = None) -> Work:
        return plan_work(self._draw, self.missing, self.expected, analysed)

    def compile_first(self) -> _Fitted:
        """A GPU's programs are for all the cells, so that a resumed run finds them cached."""
        if sized_for_cpu(self._machine.devices):
            return self._compile(self.missing)
        return self._compile([np.ones_like(missing) & missing.any() for missing in self.missing])

    def _compile(self, missing: list[np.ndarray], limit: Size | None = None) -> _Fitted:
        started, (devices, memory, _, chunk, turns) = time.monotonic(), self._machine
        with computing():
            work = plan_work(self._draw, missing, self.expected)
            program = work.fit(devices, memory, chunk, limit, turns)
        return _Fitted(program, [rows.any(axis=1) for rows in missing], time.monotonic() - started)

    def finish(self, fitted: _Fitted, bar: tqdm) -> None:
        leaner: Future[_Fitted] | None = None  # a program for fewer cells, compiled meanwhile
        with ThreadPoolExecutor(1) as compiler:
            while self.expected:
                if leaner is not None and leaner.done():
                    fitted, leaner = leaner.result(), None
                work, started, planned = self._work(fitted.cells), time.monotonic(), self._planned()
                smaller = self._compute(work, fitted.program, bar)
                seconds = time.monotonic() - started
                if smaller is None and self._manifest.precision is None:
                    return
                self._read_store()
                bar.total += self._planned() - planned
                if self.expected and smaller:
                    fitted, leaner = self._compile(self.missing, smaller), None
                elif self.expected and leaner is None and self._is_wasteful(fitted, work, seconds):
                    leaner = compiler.submit(for_another_thread(self._compile), self.missing)

    def _compute(self, work: Work, program: Program, bar: tqdm) -> Size | None:
        """Compute and store the work. If memory runs out, return a smaller size of call."""
        devices, memory, root, *_ = self._machine
        try:
            with Saver(self._run.folder, self._run.study.seed) as saver:
                for group, piece in compute(work, program, root, devices, memory):
                    saver.add(group, piece)
                    bar.update(len(piece.replications) * len(piece.cells))
        except Exception as error:
            smaller = halved(program.size, self._draw.groups[0], error)
            text = "Memory ran out. Going on with calls of half the size."
            logging.getLogger("sdmc").warning(text)
            return smaller
        return None

    def _is_wasteful(self, fitted: _Fitted, done: Work, seconds: float) -> bool:
        """Whether to compile again for fewer cells. A call takes as long after some have stopped.

        ``done`` is the latest work, which took these ``seconds``.
        """
        block = fitted.program.size.block
        each = seconds / done.padded_size(block)
        now, without_padding = self._work(fitted.cells), self._work()
        padding = now.padded_size(block) / without_padding.size - 1
        # Cells share some of a call's work, so only about half of the padding's time is won back.
        # Compiling takes one core away from the calls.
        return each * self.expected * padding / 2 > fitted.seconds / usable_cores()
