"""The cores and the memory that this process may use. A container or a Slurm job may limit both."""

import contextlib
import os
from functools import cache
from pathlib import Path

import loky

UNKNOWN_MEMORY = 2**33
_BYTES_PER_THREAD = 2**30  # enough for a chunk of resamples, or for compiling a program
_ROOT = Path("/")
# By the controllers that a line of /proc/self/cgroup names: none in version 2 of control groups.
_MEMORY_LIMIT = {"": "memory.max", "memory": "memory.limit_in_bytes"}


@cache
def _memory_limits(root: Path) -> list[int]:
    """Return the limits of this process's Linux control group, and of those above it."""
    texts = []
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            if name := _MEMORY_LIMIT.get(controllers):
                tree, own = root / "sys/fs/cgroup" / controllers, Path(place.lstrip("/"))
                files = [tree / group / name for group in (own, *own.parents)]
                texts += [file.read_text().strip() for file in files if file.exists()]
    return [int(text) for text in texts if text.isdecimal()]


def _from_slurm(variable: str, times: int = 1) -> list[int]:
    """Return what Slurm granted, which a cluster without control groups does not enforce."""
    text = os.environ.get(f"SLURM_{variable}", "")
    return [int(text) * times] if text.isdecimal() and int(text) else []


def usable_cores() -> int:
    return min([loky.cpu_count(), *_from_slurm("CPUS_PER_TASK")])


def host_memory() -> int:
    """Return the memory in bytes."""
    if not hasattr(os, "sysconf"):
        return UNKNOWN_MEMORY
    whole = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    granted = _from_slurm("MEM_PER_NODE", 2**20) or _from_slurm(
        "MEM_PER_CPU", 2**20 * usable_cores()
    )
    return min([whole, *_memory_limits(_ROOT), *granted])


def affordable_threads() -> int:
    """Return a thread for each core, or as many as fit in half of the memory."""
    return max(1, min(usable_cores(), host_memory() // 2 // _BYTES_PER_THREAD))
