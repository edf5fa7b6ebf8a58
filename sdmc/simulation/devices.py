"""Which devices a study runs on, and how much of their memory it may use."""

from typing import Any

import jax

from sdmc.core.errors import InputError
from sdmc.core.execution import usable_cores
from sdmc.core.validation import check_choice

# For all threads together. With the interpreter and the compiler, a run stays under 2 GiB.
_CPU_BUDGET = 2**29
_UNKNOWN_ACCELERATOR_MEMORY = 2**32


def find_devices(kind: str = "auto") -> list[Any]:
    """Return all local devices of a kind: "cpu", "gpu", or "auto" for JAX's preferred kind."""
    check_choice("device", kind, ("auto", "cpu", "gpu"))
    try:
        return list(jax.local_devices(backend=None if kind == "auto" else kind))
    except RuntimeError as error:
        if kind != "gpu":
            raise
        raise InputError(
            "device=gpu, but JAX finds no GPU. On a machine with an NVIDIA card and its driver, "
            'install the cuda extra: `pip install ".[cuda]"` in the sdmc folder, or '
            "`SDMC_EXTRAS=cuda scripts/run ...`. Otherwise use device=cpu."
        ) from error


def on_cpu(devices: list[Any]) -> bool:
    return bool(devices[0].platform == "cpu")


def describe(devices: list[Any]) -> str:
    if on_cpu(devices):
        split = f", as {len(devices)} devices" if len(devices) > 1 else ""
        return f"cpu ({usable_cores()} cores{split})"
    return f"{devices[0].platform} ({len(devices)} x {devices[0].device_kind})"


def calls_in_flight(devices: list[Any]) -> int:
    """Return how many calls to run at once: one for each core, or two to keep a GPU fed."""
    return max(1, usable_cores() // len(devices)) if on_cpu(devices) else 2


def memory_budget(devices: list[Any]) -> int:
    """Return the bytes that one call may use on one device."""
    if on_cpu(devices):
        return _CPU_BUDGET // (calls_in_flight(devices) * len(devices))
    statistics = devices[0].memory_stats() or {}
    # Two calls in flight then take half the card, and leave the rest to other jobs.
    return int(statistics.get("bytes_limit", _UNKNOWN_ACCELERATOR_MEMORY)) // 4
