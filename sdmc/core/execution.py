"""The setting in which all computing is done: float64, threads, and a progress bar."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
from tqdm import tqdm

from sdmc.compiler.forks import refuse_forked_child
from sdmc.compiler.programs import for_another_thread
from sdmc.core.errors import InputError

T = TypeVar("T")
U = TypeVar("U")


# Set by the command line; a call from Python prints nothing.
show_progress: ContextVar[bool] = ContextVar("show_progress", default=False)
# Idle pools by their size. Starting threads anew would take a seventh of a small test's time.
_idle_pools: dict[int, list[ThreadPoolExecutor]] = {}
# A pool in an abandoned generator would be collected with it, and come back without its threads.
_all_pools: list[ThreadPoolExecutor] = []
if hasattr(os, "register_at_fork"):  # a forked process inherits no threads
    os.register_at_fork(after_in_child=_idle_pools.clear)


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


def in_threads(
    work: Callable[[T], U], items: Iterable[T], threads: int
) -> Generator[U, None, None]:
    """Yield ``work(item)`` for each item in order, computing only a few items ahead."""
    work, idle = for_another_thread(work), _idle_pools.setdefault(threads, [])
    try:
        pool = idle.pop()
    except IndexError:
        _all_pools.append(pool := ThreadPoolExecutor(threads))
    running: deque[Future[U]] = deque()
    try:
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        wait([future for future in running if not future.cancel()])
        idle.append(pool)


class _Bar(tqdm):
    _lock = threading.RLock()  # tqdm's own lock would be leaked by a worker that is killed


def progress_bar(total: int, unit: str, always: bool = False, **options: Any) -> tqdm:
    """Return a bar on standard error. In a log file it is redrawn only now and then.

    A call from Python shows none, unless it is to show ``always``.
    """
    hidden = sys.stderr is None or not (always or show_progress.get())  # pythonw has no stderr
    interval = 10 if hidden or not sys.stderr.isatty() else 0.2
    return _Bar(total=total, unit=f" {unit}", disable=hidden, mininterval=interval, **options)
