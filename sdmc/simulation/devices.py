"""Which devices a study runs on, and how much of their memory it may use."""

import contextlib
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from importlib.metadata import entry_points

import jax
from jax import Device

from sdmc.choices import DeviceKind, values_of
from sdmc.compiler.forms import gpu_forms
from sdmc.compiler.machine import UNKNOWN_MEMORY, host_memory, usable_cores
from sdmc.core.errors import InputError, SdmcWarning
from sdmc.core.execution import require_platform
from sdmc.core.validation import check_choice

# Bytes for a call on one core. With Python and the compiler, two cores then stay under 2 GiB.
_CPU_BUDGET = 2**28


def find_devices(kind: str = "auto") -> list[Device]:
    """Return all local devices of a kind: "cpu", "gpu", or "auto" for JAX's preferred kind."""
    check_choice("device", kind, values_of(DeviceKind))
    with _plugin_errors() as causes:
        require_platform()
        try:
            devices = list(jax.local_devices(backend=None if kind == "auto" else kind))
        except RuntimeError as error:
            if kind != "gpu":
                raise InputError(
                    f"JAX cannot start: {_first_line(error)} To use the CPU, set JAX_PLATFORMS=cpu."
                ) from error
            raise InputError(
                f"A GPU is required, but JAX finds none. {_why_no_gpu(causes)} "
                "Otherwise use device=cpu."
            ) from error
    if kind == "auto" and on_cpu(devices) and _has_cuda_plugin() and not _gpus_are_shut_out():
        text = f"This runs on the CPU. {_why_no_gpu(causes)} device=cpu runs without this warning."
        warnings.warn(text, SdmcWarning, stacklevel=3)
    return devices


def _has_cuda_plugin() -> bool:
    """Whether a CUDA plugin is installed, as an entry point or in the package ``jax_plugins``."""
    advertised = [plugin.value for plugin in entry_points(group="jax_plugins")]
    imported = [name for name in list(sys.modules) if name.startswith("jax_plugins.")]
    return any("cuda" in name for name in advertised + imported)


def _gpus_are_shut_out() -> bool:
    return os.environ.get("JAX_PLATFORMS") == "cpu"


def _why_no_gpu(causes: list[str]) -> str:
    if not _has_cuda_plugin():
        return (
            "On a machine with an NVIDIA card and its driver, install the extra for CUDA 12 or 13: "
            '`pip install ".[cuda]"` or `".[cuda13]"` in the sdmc folder, or '
            "`SDMC_EXTRAS=cuda scripts/run ...`."
        )
    if _gpus_are_shut_out():
        return "JAX_PLATFORMS=cpu shuts the cards out."
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return "JAX's CUDA plugin is installed, but CUDA_VISIBLE_DEVICES hides every card."
    cause = f" ({causes[-1]})" if causes else ""
    return (
        f"JAX's CUDA plugin is installed but failed to start{cause}. Check that `nvidia-smi` shows "
        "a card, and a CUDA version no lower than the plugin's."
    )


def _first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0][:300]


@contextlib.contextmanager
def _plugin_errors() -> Iterator[list[str]]:
    """Collect the reasons why a CUDA plugin failed, in place of JAX's logged tracebacks."""
    causes: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        error = record.exc_info[1] if record.exc_info else None
        if error is None or "cuda" not in record.getMessage():
            return True
        causes.append(_first_line(error))
        return False

    logger = logging.getLogger("jax._src.xla_bridge")
    logger.addFilter(keep)
    try:
        yield causes
    finally:
        logger.removeFilter(keep)


def on_cpu(devices: list[Device]) -> bool:
    return bool(devices[0].platform == "cpu")


def sized_for_cpu(devices: list[Device]) -> bool:
    """Whether calls are sized for a CPU. One that runs the GPU's forms gets a GPU's calls too."""
    return on_cpu(devices) and not gpu_forms.value


def describe(devices: list[Device]) -> str:
    if on_cpu(devices):
        split = f", as {len(devices)} devices" if len(devices) > 1 else ""
        return f"cpu ({usable_cores()} core{'s' * (usable_cores() > 1)}{split})"
    return f"{devices[0].platform} ({len(devices)} x {devices[0].device_kind})"


def calls_per_device(devices: list[Device]) -> int:
    """Return how many calls to run at once: one for each core, or two so that a GPU never idles."""
    return max(1, usable_cores() // len(devices)) if on_cpu(devices) else 2


def device_memory(devices: list[Device]) -> int:
    """Return the bytes that JAX may use on the smallest of the devices."""
    if on_cpu(devices):
        return host_memory()
    limits = [(device.memory_stats() or {}).get("bytes_limit") for device in devices]
    if not all(limits):
        text = (
            f"The GPU does not report its memory, so it is taken to have "
            f"{gibibytes(UNKNOWN_MEMORY)}. chunk= sets the replications in a call."
        )
        warnings.warn(text, SdmcWarning, stacklevel=2)
    return min(int(limit or UNKNOWN_MEMORY) for limit in limits)


def memory_budget(devices: list[Device], memory: int) -> int:
    """Return the bytes that one call should use on one device."""
    if on_cpu(devices):
        return min(_CPU_BUDGET, memory // 4 // (calls_per_device(devices) * len(devices)))
    return memory // 4  # two calls in flight then take half, and leave the rest to other jobs


def gibibytes(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB"
