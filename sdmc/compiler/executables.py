"""Keep compiled executables in the cache. Loading one skips tracing as well as compiling."""

import contextlib
import os
import sys
from collections.abc import Callable
from functools import cache as once
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from sdmc.compiler import cache


def executable(key: str, device: Any, build: Callable[[], Any]) -> Any:
    """Return the executable that ``key`` describes: from the cache, or else by ``build``."""
    key = f"{key} {device.device_kind} {device.client.platform_version} {os.getenv('XLA_FLAGS')}"
    # JAX does not promise that every executable can be saved or loaded. Compiling always works.
    with contextlib.suppress(Exception):
        if (stored := cache.load(key)) is not None:
            return _loaded(stored, device)
    _say_compiling()
    built, from_jax_cache = _watching_jax_cache(build)
    if not from_jax_cache:
        with contextlib.suppress(Exception):
            cache.store(key, serialize_executable.serialize(built))
    return built


def _loaded(stored: tuple[bytes, Any, Any], device: Any) -> Any:
    if b"lapack_" in stored[0]:
        _link_lapack()
    return serialize_executable.deserialize_and_load(*stored, device.client, [device])


@once
def _link_lapack() -> None:
    """JAX links LAPACK when it first lowers a call to it. Without that, the process crashes."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))


def _watching_jax_cache(build: Callable[[], Any]) -> tuple[Any, bool]:
    """An executable that JAX's own cache has loaded loses its machine code if saved again."""
    events: list[str] = []

    def listen(event: str, **_: Any) -> None:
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
