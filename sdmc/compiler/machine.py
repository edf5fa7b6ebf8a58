"""The cores and the memory that this process may use. A container or a Slurm job may limit both."""

import contextlib
import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path

UNKNOWN_MEMORY = 2**33
_BYTES_PER_THREAD = 2**30  # enough for a chunk of resamples, or for compiling a program
_ROOT = Path("/")


def _control_groups(root: Path, controller: str) -> Iterator[Path]:
    """Yield the folders whose limits bind this process: its own control group and those above.

    Version 2 of Linux's control groups has one tree. Version 1 has a tree for each controller.
    """
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                tree = root / "sys/fs/cgroup" / (controller if controllers else "")
                path = Path(place.lstrip("/"))
                yield from (tree / group for group in (path, *path.parents))


def _numbers(*files: Path) -> list[int]:
    """Return the numbers in these files, or none if one is absent or says that nothing limits."""
    try:
        words = [word for file in files for word in file.read_text().split()]
    except OSError:
        return []
    return list(map(int, words)) if all(word.isdecimal() for word in words) else []


@cache
def _core_limits(root: Path) -> list[int]:
    limits = []
    for group in _control_groups(root, "cpu"):
        # A quota is so many microseconds of processor time in each period.
        of_version_1 = group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us"
        if quota := _numbers(group / "cpu.max") or _numbers(*of_version_1):
            limits.append(math.ceil(quota[0] / quota[1]))
    return limits


@cache
def _memory_limits(root: Path) -> list[int]:
    names, groups = ("memory.max", "memory.limit_in_bytes"), _control_groups(root, "memory")
    return [limit for group in groups for name in names for limit in _numbers(group / name)]


def _from_slurm(variable: str, times: int = 1) -> list[int]:
    """Return what Slurm granted, which a cluster without control groups does not enforce."""
    text = os.environ.get(f"SLURM_{variable}", "")
    return [int(text) * times] if text.isdecimal() and int(text) else []


def usable_cores() -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return min([cores, *_core_limits(_ROOT), *_from_slurm("CPUS_PER_TASK")])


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
