"""Keep what is slow to make, above all compiled programs: on disk, and the latest in memory.

A file's name is a hash of sdmc's source, the libraries' versions and the processor, so none is
ever stale. Any trouble with the folder costs only the time to make the thing again.
"""

import contextlib
import hashlib
import itertools
import os
import pickle
import platform
import sys
import tempfile
import threading
from collections.abc import Callable, Hashable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

MOST_BYTES = 2**29
# A program takes a few MiB and some 50 memory maps, of which Linux allows a process 65,530.
_MOST_IN_MEMORY = 128
_recent: dict[Hashable, tuple[threading.Lock, list[Any]]] = {}
_lock, _evictions = threading.Lock(), itertools.count(1)
_NO = ("off", "0", "false", "no")
_PACKAGE = Path(__file__).parents[1]


def source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        with contextlib.suppress(OSError):  # an editor's lock file
            digest.update(path.relative_to(_PACKAGE).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()


_SOURCE_AS_LOADED = source_digest()


@cache
def processor() -> str:
    """Identify the processor. A cluster's nodes may share a cache but differ in instructions."""
    info = Path("/proc/cpuinfo")
    first = info.read_text().partition("\n\n")[0].splitlines() if info.exists() else []
    kept = ("flags", "Features", "model name", "CPU part")
    described = [line for line in first if line.startswith(kept)] or [platform.processor()]
    return hashlib.sha256(f"{platform.machine()} {described}".encode()).hexdigest()[:12]


@cache
def _versions() -> str:
    return f"{sys.version} {[version(name) for name in ('jax', 'jaxlib', 'numpy', 'scipy')]}"


def _is_private(status: os.stat_result) -> bool:
    """Whether only this user can write the file. Loading an entry runs its code."""
    return not hasattr(os, "getuid") or (
        status.st_uid == os.getuid() and not status.st_mode & 0o022
    )


def folder(name: str) -> Path | None:
    """Return a private folder of the cache, or None if the cache is off or cannot be had."""
    chosen = os.environ.get("SDMC_CACHE", "")
    if chosen.lower() in _NO or os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "").lower() in _NO:
        return None
    try:
        default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "sdmc"
        path = Path(chosen or default).expanduser() / name
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        path.mkdir(0o700, exist_ok=True)
        return path if _is_private(path.stat()) else None
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder
        return None


def _entry(key: str) -> Path | None:
    place = folder("programs")
    # If sdmc's source was edited after this process loaded it, the hash would describe other code.
    if place is None or source_digest() != _SOURCE_AS_LOADED:
        return None
    whole = f"{key} {_SOURCE_AS_LOADED} {_versions()} {processor()}"
    return place / f"{hashlib.sha256(whole.encode()).hexdigest()}.sdmc"


def _checksum(entry: Path, content: bytes) -> bytes:
    return hashlib.sha256(entry.name.encode() + content).digest()


def load(key: str) -> Any:
    """Return what was stored under ``key``, or None if it is missing or damaged."""
    if (entry := _entry(key)) is None:
        return None
    with contextlib.suppress(OSError), entry.open("rb") as file:
        checksum, content = file.read(32), file.read()
        if _is_private(os.fstat(file.fileno())) and checksum == _checksum(entry, content):
            with contextlib.suppress(OSError):
                os.utime(entry)  # mark it as used, since `prune` deletes the oldest first
            return pickle.loads(content)
    return None


def store(key: str, value: object) -> None:
    """Write to a file of another name and then rename it, so that no reader sees half of it."""
    if (entry := _entry(key)) is None:
        return
    content = pickle.dumps(value)
    with contextlib.suppress(OSError):
        handle, draft = tempfile.mkstemp(".sdmc", dir=entry.parent)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_checksum(entry, content) + content)
            os.replace(draft, entry)
        finally:
            Path(draft).unlink(missing_ok=True)
        prune(entry.parent, "*.sdmc")


def prune(place: Path, pattern: str) -> None:
    """Delete the oldest entries, until the rest fit in ``MOST_BYTES``."""
    entries = []
    for path in place.glob(pattern):
        with contextlib.suppress(OSError):  # another process may be pruning too
            status = path.stat()
            entries.append((status.st_mtime, status.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > MOST_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()


def remembered(key: str, make: Callable[[], T]) -> T:
    """Return what is cached under ``key``, after calling ``make`` if nothing is."""
    if (value := load(key)) is None:
        store(key, value := make())
    return value


def in_memory(key: Hashable, make: Callable[[], T]) -> T:
    """As `remembered`, but in this process. A thread waits for what another is making."""
    with _lock:
        making, made = _recent[key] = _recent.pop(key, (threading.Lock(), []))
        if len(_recent) > _MOST_IN_MEMORY:
            del _recent[next(iter(_recent))]
            if next(_evictions) % (2 * _MOST_IN_MEMORY) == 0:
                import jax  # a worker of the Python engine loads this module, and need not wait

                jax.clear_caches()  # its traces of each shape would pile up, at 0.4 MiB a program
    with making:
        if not made:
            made.append(make())
    return made[0]


def clear_memory() -> None:
    """Free the programs that this process holds. Those on disk stay."""
    import jax

    with _lock:
        _recent.clear()
    jax.clear_caches()
