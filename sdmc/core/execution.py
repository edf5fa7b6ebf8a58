"""Spreading a kernel's calls over the processor's cores."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array
from tqdm import tqdm

from sdmc.compiler.forks import refuse_forked_child
from sdmc.core.resampling import even_chunk

T = TypeVar("T")
U = TypeVar("U")

# Set by the command line; a call from Python prints nothing.
show_progress: ContextVar[bool] = ContextVar("show_progress", default=False)


def computing() -> Any:
    """Return the context in which every public function computes."""
    refuse_forked_child()
    return jax.enable_x64(True)


def seed_key(seed: int) -> Array:
    """Return the key of a seed, whatever generator the user has made JAX's default."""
    return jax.random.key(seed, impl="threefry2x32")


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads(work: Callable[[T], U], items: Iterable[T], threads: int) -> Iterator[U]:
    """Yield ``work(item)`` in order, in float64 mode, never far ahead of the consumer."""

    def in_float64(item: T) -> U:
        with jax.enable_x64(True):  # the setting belongs to a thread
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


def progress_bar(total: int, unit: str, **options: Any) -> Any:
    """Return a bar on standard error. In a log file it is redrawn only now and then."""
    interval = 0.2 if sys.stderr.isatty() else 10
    hidden = not show_progress.get()
    return tqdm(total=total, unit=f" {unit}", disable=hidden, mininterval=interval, **options)


def run_resamples(
    draw: Callable[[np.ndarray], Array], total: int, limit: int, most_threads: int = 2
) -> np.ndarray:
    """Call ``draw`` on the resample numbers 0 to ``total`` - 1, at most ``limit`` at a time.

    Each thread holds a chunk in memory, so ``most_threads`` bounds the peak.
    """
    threads = min(usable_cores(), most_threads) if jax.default_backend() == "cpu" else 1
    size = even_chunk(-(-total // threads), limit)  # so that no thread idles in the last round

    def chunk(start: int) -> np.ndarray:
        return np.asarray(draw(np.arange(start, start + size)))[: total - start]

    parts = []
    with progress_bar(total, "resamples", delay=3, leave=False) as bar:
        for part in in_threads(chunk, range(0, total, size), threads):
            parts.append(part)
            bar.update(len(part))
    return np.concatenate(parts)
