"""Nonparametric tests for econometrics, and the Monte Carlo studies that measure them.

The names in ``__all__`` are the public interface; every submodule is private. They load on first
use, so that importing sdmc does not wait for JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sdmc.core.errors import InputError, SdmcWarning
    from sdmc.dominance.api import dominance_test
    from sdmc.dominance.result import DominanceResult
    from sdmc.simulation.api import SimulationResult, replay, simulate

__version__ = "0.1.0"

__all__ = [
    "DominanceResult",
    "InputError",
    "SdmcWarning",
    "SimulationResult",
    "dominance_test",
    "replay",
    "simulate",
]

_HOMES = {
    "core.errors": ("InputError", "SdmcWarning"),
    "dominance.api": ("dominance_test",),
    "dominance.result": ("DominanceResult",),
    "simulation.api": ("SimulationResult", "replay", "simulate"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"sdmc.{module}"), name)
    raise AttributeError(f"module 'sdmc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
