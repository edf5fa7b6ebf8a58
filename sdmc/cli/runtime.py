"""Process-wide JAX settings, which only the command line may make."""

import contextlib
import ctypes
import glob
import os
import platform
import re
import warnings
from pathlib import Path
from typing import Any

import jax

from sdmc.compiler import cache
from sdmc.core.execution import require_platform, show_progress

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # their numbers in malloc.h
_UNREADABLE = r"Error reading persistent compilation cache entry for '(.+?)'"


def configure_process(only_cpu: bool = False, preallocate: bool = False) -> None:
    """Call this before the first computation."""
    if preallocate:
        os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "true"
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if only_cpu:
        jax.config.update("jax_platforms", "cpu")
    require_platform()
    show_progress.set(True)


def keep_freed_memory() -> None:
    """Have glibc reuse a call's workspace of up to 64 MiB. From 32 MiB it would return each to the
    system, and clearing the pages again can take as long as the call."""
    if platform.libc_ver()[0] == "glibc" and "MALLOC_MMAP_THRESHOLD_" not in os.environ:
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 2**26)
        mallopt(_TRIM_THRESHOLD, 2**27)


def release_memory() -> None:
    """Call this between experiments, which share few programs. All of theirs would take 1 GiB."""
    cache.clear_memory()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def share_compilations() -> None:
    """Turn on JAX's own compilation cache, through which several cards share one compilation."""
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    if (folder := cache.folder(cache.processor())) is not None:
        cache.prune(folder, "*-cache")
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            _mend_damaged_entries(folder)


def _mend_damaged_entries(folder: Path) -> None:
    """JAX warns of an entry that it cannot read, but never replaces it. So delete it.

    The warning names the program and not the file, so all that program's entries go.
    """
    show = warnings.showwarning

    def delete_or_show(message: Warning | str, *details: Any, **more: Any) -> None:
        if not (damaged := re.match(_UNREADABLE, str(message))):
            return show(message, *details, **more)
        for path in folder.glob(f"{glob.escape(damaged[1])}*-cache"):
            with contextlib.suppress(OSError):
                path.unlink()

    warnings.filterwarnings("always", _UNREADABLE)
    warnings.showwarning = delete_or_show
