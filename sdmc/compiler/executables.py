"""Keep compiled executables in the cache. Loading one skips tracing as well as compiling."""

import contextlib
import logging
import os
import sys
from collections.abc import Callable, Iterator
from functools import cache as once
from typing import Any

import jax
import numpy as np
from jax import Device
from jax.experimental import serialize_executable

from sdmc.compiler import cache


def executable(key: str, device: Device, build: Callable[[], Any], quietly: bool = False) -> Any:
    """Return the executable that ``key`` describes: from the cache, or else by ``build``."""
    key = on_device(key, device)
    # JAX does not promise that every executable can be saved or loaded. If not, compile it.
    with _logging_failure("A cached program could not be loaded, so it is compiled again"):
        if (stored := cache.load(key)) is not None:
            return _loaded(stored, device)
    if not quietly:
        _say_compiling()
    built, from_jax_cache = _watching_jax_cache(build)
    if not from_jax_cache:
        with _logging_failure("A program could not be cached"):
            cache.store(key, serialize_executable.serialize(built))
    return built


@contextlib.contextmanager
def _logging_failure(text: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        logging.getLogger("sdmc").warning(f"{text}: {error!r:.200}")


def on_device(key: str, device: Device) -> str:
    """Add to a program's name what else its machine code depends on."""
    backend = device.id, device.device_kind, device.client.platform_version
    return f"{key} {backend} {os.getenv('XLA_FLAGS')}"


def _loaded(stored: tuple[bytes, Any, Any], device: Device) -> Any:
    if b"lapack_" in stored[0]:
        _link_lapack()
    return serialize_executable.deserialize_and_load(*stored, device.client, [device])


@once
def _link_lapack() -> None:
    """Make JAX load LAPACK, as compiling would have.

    A loaded program that calls it crashes otherwise.
    """
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))


def _watching_jax_cache(build: Callable[[], Any]) -> tuple[Any, bool]:
    """Return what ``build`` makes, and whether it came from JAX's own cache.

    Such an executable must not be saved, as it would be saved without its machine code.
    """
    events: list[str] = []

    def listen(event: str, **_: object) -> None:
        events.append(event)

    jax.monitoring.register_event_listener(listen)
    try:
        return build(), any(event.endswith("cache_hits") for event in events)
    finally:
        jax.monitoring.unregister_event_listener(listen)


@once
def _say_compiling() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("sdmc: compiling, which takes some seconds the first time.", file=sys.stderr)
