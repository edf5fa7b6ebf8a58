"""Process-wide JAX settings, which only the command line may make."""

import os

import jax

from sdmc.compiler import cache
from sdmc.core.execution import show_progress


def configure_process(only_cpu: bool = False, preallocate: bool = False) -> None:
    """Call this before the first computation."""
    if preallocate:
        os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "true"
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if only_cpu:
        jax.config.update("jax_platforms", "cpu")
    show_progress.set(True)


def cache_studies() -> None:
    """Turn on JAX's own compilation cache.

    sdmc's cache knows only sdmc's source, and so cannot tell when a user's study has changed.
    """
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    if (folder := cache.folder(cache.processor())) is not None:
        cache.prune(folder, "*-cache")
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
