"""Process-wide JAX settings, which only the command line may make."""

import hashlib
import os
import platform
from pathlib import Path

import jax

from sdmc.core.execution import show_progress


def configure_process(only_cpu: bool = False, preallocate: bool = False) -> None:
    """Call this before the first computation."""
    if preallocate:
        os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "true"
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if only_cpu:
        jax.config.update("jax_platforms", "cpu")
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        _use_compilation_cache()
    show_progress.set(True)


def _use_compilation_cache() -> None:
    root = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser()
    folder = root / "sdmc" / _processor_id()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return  # a read-only home costs only the time to compile
    jax.config.update("jax_compilation_cache_dir", str(folder))


def _processor_id() -> str:
    """Tell apart the nodes of a cluster that share a home but not an instruction set."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return hashlib.sha256(f"{platform.machine()} {features}".encode()).hexdigest()[:12]
