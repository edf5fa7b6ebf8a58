"""Run whatever part of a JAX study is not in the store yet."""

import itertools
import logging
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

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
from sdmc.simulation.jax_engine.work import Work, compute, plan_work
from sdmc.simulation.runs import Run, ToDo
from sdmc.simulation.store.files import Manifest
from sdmc.simulation.store.saving import Saver
from sdmc.simulation.study import require_room


class JaxUnit:
    """One unit of a study, with a program for each group of its cells."""

    def __init__(
        self, run: Run, traces: list[Traced], devices: list[Device] | None, chunk: int | None
    ) -> None:
        self._run, self.groups = run, [traced.group for traced in traces]
        devices, manifest = devices or find_devices(), run.manifest(self.groups)
        require_room(run.study, 0)
        with computing():
            shared = devices, device_memory(devices), seed_key(run.study.seed), chunk
        runs = [_GroupRun(run, manifest, traced, *shared) for traced in traces]
        self.stored = sum(group.to_do.stored for group in runs)
        self._unfinished = [group for group in runs if group.to_do.expected]

    def compute(self, record: Callable[[], None]) -> None:
        unfinished, unit = self._unfinished, self._run.study.unit
        if unfinished:
            programs = counted(len({group.identity for group in unfinished}), "program")
            self._run.say(f"Compiling {programs}{unit and ' for '}{unit}.")
        later = in_threads(_GroupRun.compile_first, unfinished, affordable_threads())
        # A study too large to compile fails here, before it is recorded.
        first = list(itertools.islice(later, 1))
        record()
        if unfinished:
            total = sum(group.to_do.expected for group in unfinished)
            with progress_bar(total, "samples", desc=unit, smoothing=0.02) as bar:
                for group, fitted in zip(unfinished, itertools.chain(first, later), strict=True):
                    group.finish(fitted, bar)


class _Fitted(NamedTuple):
    program: Program
    cells: np.ndarray  # (cells,) those that were unfinished when it was compiled
    seconds: float  # that compiling took


class _GroupRun:
    """Computes one group's missing outcomes, from checkpoint to checkpoint."""

    def __init__(
        self,
        run: Run,
        manifest: Manifest,
        traced: Traced,
        devices: list[Device],
        memory: int,
        root: Array,
        chunk: int | None,
    ) -> None:
        self._run, self._manifest, self._traced = run, manifest, traced
        self._devices, self._memory, self._root, self._chunk = devices, memory, root, chunk
        self.to_do, self.identity = run.to_do(manifest, traced.group), traced.identity

    def _work(self, analysed: np.ndarray | None = None) -> Work:
        missing, expected, _ = self.to_do
        return plan_work(self._run.study, self._traced, missing, expected, analysed)

    def compile_first(self) -> _Fitted:
        """A GPU's program is for all the group's cells, so that a resumed run finds it cached."""
        if sized_for_cpu(self._devices):
            return self.compile(self.to_do)
        return self.compile(self.to_do._replace(missing=np.ones_like(self.to_do.missing)))

    def compile(self, to_do: ToDo, limit: Size | None = None) -> _Fitted:
        started, (missing, expected, _) = time.monotonic(), to_do
        work = plan_work(self._run.study, self._traced, missing, expected)
        with computing():
            program = work.fit(self._devices, self._memory, self._chunk, limit)
        return _Fitted(program, missing.sum(axis=1) > 0, time.monotonic() - started)

    def finish(self, fitted: _Fitted, bar: tqdm) -> None:
        leaner: Future[_Fitted] | None = None  # a program for fewer cells, compiled meanwhile
        with ThreadPoolExecutor(1) as compiler:
            while self.to_do.expected:
                if leaner is not None and leaner.done():
                    fitted, leaner = leaner.result(), None
                work, started, before = self._work(fitted.cells), time.monotonic(), self.to_do
                smaller = self._compute(work, fitted.program, bar)
                seconds = time.monotonic() - started
                if smaller is None and self._manifest.precision is None:
                    return
                self.to_do = now = self._run.to_do(self._manifest, self._traced.group)
                bar.total += now.expected + now.stored - before.expected - before.stored
                if now.expected and smaller:
                    fitted, leaner = self.compile(now, smaller), None
                elif now.expected and leaner is None and self._is_wasteful(fitted, work, seconds):
                    leaner = compiler.submit(for_another_thread(self.compile), now)

    def _compute(self, work: Work, program: Program, bar: tqdm) -> Size | None:
        """Compute and store the work. If memory runs out, return a smaller size of call."""
        try:
            with Saver(self._run.folder, self._run.study.seed) as saver:
                for piece in compute(work, program, self._root, self._devices, self._memory):
                    saver.add(self._traced.group, piece)
                    bar.update(len(piece.replications) * len(piece.cells))
        except Exception as error:
            smaller = halved(program.size, self._traced, error)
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
        return each * self.to_do.expected * padding / 2 > fitted.seconds / usable_cores()
