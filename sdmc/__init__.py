"""Nonparametric tests for econometrics, and the Monte Carlo studies that measure them.

The names in ``__init__.pyi`` are the public interface; every other submodule is private. They load
on first use, so that importing sdmc does not wait for JAX.
"""

import lazy_loader

import sdmc.compiler.forks  # noqa: F401 (it must watch from the start)

__version__ = "0.5.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
