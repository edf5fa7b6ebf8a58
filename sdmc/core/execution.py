"""Run a kernel's steps and resamples: within a trace, or from Python on several cores."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from tqdm import tqdm

from sdmc.compiler.forks import refuse_forked_child
from sdmc.compiler.loops import even_chunk, map_in_chunks
from sdmc.compiler.machine import affordable_threads
from sdmc.compiler.padding import SMALL, fine_size
from sdmc.compiler.programs import Compiled
from sdmc.compiler.types import EitherArray
from sdmc.core.errors import InputError

T = TypeVar("T")
U = TypeVar("U")

_LEAST_SHARE = 64  # a thread with fewer resamples than this would be little quicker

# Set by the command line; a call from Python prints nothing.
show_progress: ContextVar[bool] = ContextVar("show_progress", default=False)


def require_platform() -> None:
    """Refuse a JAX_PLATFORMS that names a device which this machine lacks."""
    if (asked := os.environ.get("JAX_PLATFORMS", "")) in ("", "cpu"):
        return
    try:
        jax.local_devices()
    except (RuntimeError, AssertionError):
        raise InputError(
            f"JAX cannot start with JAX_PLATFORMS={asked}, as it finds no such device. Unset that "
            "variable, or set it to cpu."
        ) from None


def computing() -> AbstractContextManager[None]:
    """Return the context in which every public function computes, with JAX in float64."""
    refuse_forked_child()
    require_platform()
    return jax.enable_x64(True)


def in_threads(work: Callable[[T], U], items: Iterable[T], threads: int) -> Iterator[U]:
    """Yield ``work(item)`` for each item in order, computing only a few items ahead."""

    def in_float64(item: T) -> U:
        with jax.enable_x64(True):  # each thread has its own setting
            return work(item)

    pool = ThreadPoolExecutor(threads)
    running: deque[Future[U]] = deque()
    try:
        for item in items:
            running.append(pool.submit(in_float64, item))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


class _Bar(tqdm):
    _lock = threading.RLock()  # tqdm's own lock would be leaked by a worker that is killed


def progress_bar(total: int, unit: str, **options: Any) -> tqdm:
    """Return a bar on standard error. In a log file it is redrawn only now and then."""
    hidden = sys.stderr is None or not show_progress.get()  # pythonw has no standard error
    interval = 10 if hidden or not sys.stderr.isatty() else 0.2
    return _Bar(total=total, unit=f" {unit}", disable=hidden, mininterval=interval, **options)


def chunks_of_resamples(
    work: Callable[[np.ndarray], U],
    total: int,
    limit: int,
    rows: int | None = None,
    light: int = 256,
) -> Iterator[U]:
    """Call ``work`` on the resample numbers from 0 on, in equal chunks of at most ``limit``.

    The last chunk may run past ``total``. Each chunk size needs its own program, so few sizes are
    used. If the sample has few ``rows``, the size is always ``light``.
    """
    threads = affordable_threads() if jax.default_backend() == "cpu" else 1
    threads = min(threads, max(2, total // min(limit, _LEAST_SHARE)))
    even = even_chunk(-(-total // threads), limit)  # so that no thread idles in the last round
    size = max(1, min(limit, light if rows is not None and rows <= SMALL else fine_size(even)))
    starts = range(0, total, size)
    done = in_threads(
        lambda start: jax.device_get(work(np.arange(start, start + size))), starts, threads
    )
    with progress_bar(total, "resamples", delay=3, leave=False) as bar:
        for start, part in zip(starts, done, strict=True):
            yield part
            bar.update(min(size, total - start))


def run_resamples(
    draw: Callable[[np.ndarray], EitherArray], total: int, limit: int, rows: int | None = None
) -> np.ndarray:
    """Return what ``draw`` gives for the resample numbers 0 to ``total`` - 1."""
    return np.concatenate(list(chunks_of_resamples(draw, total, limit, rows)))[:total]


class Runner:
    """Carries out the steps of a kernel within a JAX trace, as a study needs.

    A test's steps are written once, against this class. `HostRunner` serves a person's data.
    """

    def step(self, program: Compiled) -> Callable[..., Any]:
        return program.function

    def collect(self, draw: Callable[[Any], Array], total: int, limit: int) -> Any:
        """Join what ``draw`` gives for the numbers below ``total``, at most ``limit`` at a time."""
        return map_in_chunks(draw, jnp.arange(total), limit)

    def add_up(self, part: Callable[[Any], Array], total: int, limit: int) -> Any:
        """As `collect`, but sum the results. ``part`` must give 0 for numbers from ``total`` on."""
        size = even_chunk(total, limit)
        return lax.map(part, jnp.arange(total + -total % size).reshape(-1, size)).sum(axis=0)


@dataclass(frozen=True)
class HostRunner(Runner):
    """Runs each step as a cached program, and the resamples in chunks on several cores."""

    rows: int  # of the longest sample

    def step(self, program: Compiled) -> Callable[..., Any]:
        return program

    def collect(self, draw: Callable[[Any], Array], total: int, limit: int) -> np.ndarray:
        return run_resamples(draw, total, limit, self.rows)

    def add_up(self, part: Callable[[Any], Array], total: int, limit: int) -> Any:
        return sum(chunks_of_resamples(part, total, limit, self.rows))
