"""Pickle a study's functions for the workers.

Installed packages are sent by name. The user's own code is sent by value, so that a worker runs
exactly what the digest describes.
"""

import functools
import io
import sys
import types
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from sdmc.core.errors import InputError
from sdmc.simulation.digest import (
    CACHED_FUNCTION,
    GLOBAL_GENERATORS,
    Walk,
    is_from_library,
)
from sdmc.simulation.python_engine import worker
from sdmc.simulation.python_engine.worker import Job

# Raising this sets aside all stored outcomes, as is needed if an earlier engine's could be wrong.
_ENGINE_VERSION = 3


class Shipment(NamedTuple):
    pickled: bytes
    digests: list[str]  # one for each job
    unreadable: list[str]  # the types of the objects whose state the digest could not read


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        # SciPy's distributions and `from random import gauss` hold a global generator. A copy of it
        # would not be seeded for each replication, so it goes by name.
        for module, name in GLOBAL_GENERATORS:
            if thing is getattr(module, name):
                return getattr, (module, name)
        # These two would be looked up by name, or hold a lock, so they are built again.
        if isinstance(thing, CACHED_FUNCTION) and not is_from_library(thing):
            return worker.cached, (thing.__wrapped__, thing.cache_parameters())
        if isinstance(thing, functools.cached_property):
            return functools.cached_property, (thing.func,), {"attrname": thing.attrname}
        return super().reducer_override(thing)


def _dumps(thing: Any, by_value: list[types.ModuleType]) -> bytes:
    already = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in by_value if module.__name__ not in already]
    try:
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        _Pickler(buffer := io.BytesIO()).dump(thing)
        return buffer.getvalue()
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def ship(*jobs: Job) -> Shipment:
    """Each job is digested on its own, so that no unit's digest depends on another."""
    walks = [Walk() for _ in jobs]
    versions = sys.version_info[:2], np.__version__, _ENGINE_VERSION
    digests = [walk.digest([tuple(job), *versions]) for walk, job in zip(walks, jobs, strict=True)]
    names = {name for walk in walks for name in walk.modules}
    modules = [sys.modules[name] for name in sorted(names & sys.modules.keys() - {"__main__"})]
    generators = [generator for walk in walks for generator in walk.generators]
    unreadable = [name for walk in walks for name in walk.unreadable]
    try:
        return Shipment(_dumps((jobs, generators), modules), digests, unreadable)
    except Exception as error:
        raise InputError(
            f"generate and analyse cannot be sent to the workers: {error}. Open files, connections "
            "and locks inside the function that uses them."
        ) from None
