"""Nonparametric tests for econometrics, and the Monte Carlo studies that measure them.

The names in ``__all__`` are the public interface; every other submodule is private. They load on
first use, so that importing sdmc does not wait for JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sdmc import kernels
    from sdmc.affiliation.api import affiliation_test
    from sdmc.affiliation.auctions import auction_rows
    from sdmc.affiliation.result import AffiliationResult
    from sdmc.core.errors import InputError, SdmcWarning
    from sdmc.data.examples import example_data
    from sdmc.dominance.api import dominance_test
    from sdmc.dominance.result import DominanceResult
    from sdmc.independence.api import independence_test
    from sdmc.independence.demand import quasilinear_demand
    from sdmc.independence.result import IndependenceResult, SeparableFit, SpecificationResult
    from sdmc.independence.separable_api import fit_separable, specification_test
    from sdmc.monotonicity.api import monotonicity_test
    from sdmc.monotonicity.result import MonotonicityResult
    from sdmc.simulation.api import SimulationResult, replay, simulate

__version__ = "0.1.0"

__all__ = [
    "AffiliationResult",
    "DominanceResult",
    "IndependenceResult",
    "InputError",
    "MonotonicityResult",
    "SdmcWarning",
    "SeparableFit",
    "SimulationResult",
    "SpecificationResult",
    "affiliation_test",
    "auction_rows",
    "dominance_test",
    "example_data",
    "fit_separable",
    "independence_test",
    "kernels",
    "monotonicity_test",
    "quasilinear_demand",
    "replay",
    "simulate",
    "specification_test",
]

_HOMES = {
    "affiliation.api": ("affiliation_test",),
    "affiliation.auctions": ("auction_rows",),
    "affiliation.result": ("AffiliationResult",),
    "core.errors": ("InputError", "SdmcWarning"),
    "data.examples": ("example_data",),
    "dominance.api": ("dominance_test",),
    "dominance.result": ("DominanceResult",),
    "independence.api": ("independence_test",),
    "independence.demand": ("quasilinear_demand",),
    "independence.result": ("IndependenceResult", "SeparableFit", "SpecificationResult"),
    "independence.separable_api": ("fit_separable", "specification_test"),
    "monotonicity.api": ("monotonicity_test",),
    "monotonicity.result": ("MonotonicityResult",),
    "simulation.api": ("SimulationResult", "replay", "simulate"),
}


def __getattr__(name: str) -> Any:
    if name == "kernels":
        return import_module("sdmc.kernels")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"sdmc.{module}"), name)
    raise AttributeError(f"module 'sdmc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
