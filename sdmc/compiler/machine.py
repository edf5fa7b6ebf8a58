"""The cores and the memory that this process may use. A container or a Slurm job may limit both."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

UNKNOWN_MEMORY = 2**33
_ROOT = Path("/")


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders whose limits bind this process: its own control group and those above.

    Version 2 of Linux's control groups has one tree. Version 1 has a tree for each controller.
    """
    with contextlib.suppress(OSError):
        for line in (_ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, own = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                tree = _ROOT / "sys/fs/cgroup" / (controller if controllers else "")
                path = Path(own.lstrip("/"))
                yield from (tree / group for group in (path, *path.parents))


def _numbers(*files: Path) -> list[int]:
    """Return the numbers in these files, or none if one is absent or says that nothing limits."""
    try:
        words = [word for file in files for word in file.read_text().split()]
    except OSError:
        return []
    return list(map(int, words)) if all(word.isdecimal() for word in words) else []


def usable_cores() -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    limits = [len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1]
    for group in _control_groups("cpu"):
        # A quota is so many microseconds of processor time in each period.
        of_version_1 = group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us"
        if quota := _numbers(group / "cpu.max") or _numbers(*of_version_1):
            limits.append(math.ceil(quota[0] / quota[1]))
    return min(limits)


def host_memory() -> int:
    """Return the memory in bytes."""
    if not hasattr(os, "sysconf"):
        return UNKNOWN_MEMORY
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for group in _control_groups("memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return min(limits)


def affordable_threads(bytes_each: int = 2**30) -> int:
    """Return a thread for each core, or as many as fit in half of the memory.

    The default is the most that a chunk of resamples or a compilation has been seen to take.
    """
    return max(1, min(usable_cores(), host_memory() // 2 // bytes_each))
