"""Compiling kernels and spreading their calls over the processor's cores."""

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
from jax.custom_batching import sequential_vmap
from jax.experimental.xla_metadata import set_xla_metadata
from tqdm import tqdm

from sdmc.core.resampling import even_chunk

T = TypeVar("T")
U = TypeVar("U")

# These options of XLA's CPU compiler change speed only, and a GPU ignores them.
_HOT = {"xla_cpu_prefer_vector_width": 512, "xla_cpu_parallel_codegen_split_count": 2}
_QUICK = _HOT | {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}

# Set by the command line; a call from Python prints nothing.
show_progress: ContextVar[bool] = ContextVar("show_progress", default=False)


def compiled(function: Callable[..., Any], *static: str, hot: bool = True) -> Any:
    """``jax.jit`` for an outermost call. Code that is not ``hot`` is compiled in half the time."""
    options = _HOT if hot else _QUICK
    return jax.jit(function, static_argnames=static, compiler_options=options)


def as_one_cpu_kernel(loop: Callable[..., Array]) -> Callable[..., Array]:
    """Have XLA compile a loop of elementwise steps whole, and run it unbatched under vmap.

    Otherwise its CPU runtime hands each operation of each step to a thread pool, which takes as
    long as the arithmetic. The hint changes no value. ``loop`` must close over no traced array,
    and must read every array that it is given: XLA aborts on an unused one. So pack them.
    """

    @sequential_vmap
    def hinted(*arguments: Any) -> Array:
        result = jax.jit(loop)(*arguments)
        return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")

    return hinted


def unbatched_on_cpu(function: Callable[..., T]) -> Callable[..., T]:
    """Under vmap on a CPU, take the batch's members one at a time.

    Some batched loops are slow there. A batched LAPACK call parks its thread while it waits for
    others, so that calls on every core at once wait for ever. ``function`` must close over no
    traced array.
    """

    def either(*arguments: Any) -> T:
        return jax.lax.platform_dependent(
            *arguments, cpu=sequential_vmap(function), default=function
        )

    return either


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
