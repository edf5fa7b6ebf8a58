"""Pickle a study's functions for the workers, and compute a digest that any edit of them changes.

Installed packages are sent, and digested, by name and version. The user's own code is sent by
value, so that a worker runs exactly what the digest describes. docs/own-study.md says which edits
are seen.
"""

import contextlib
import dis
import hashlib
import importlib.util
import inspect
import io
import random
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from sdmc.compiler.cache import source_digest
from sdmc.core.errors import InputError
from sdmc.simulation.python_engine.worker import Job

_GENERATORS = np.random.Generator, np.random.RandomState, random.Random
# What Python keeps in a class or a module for its own use.
_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__doc__", "__module__", "__firstlineno__", "__slotnames__"),
    *("__builtins__", "__spec__", "__loader__", "__cached__", "__file__", "__path__", "_abc_impl"),
    *("__dataclass_fields__", "__dataclass_params__", "__annotations__", "__warningregistry__"),
}


class Shipment(NamedTuple):
    pickled: bytes
    digest: str


@cache
def _is_installed_file(file: str) -> bool:
    places = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return any(Path(file).resolve().is_relative_to(Path(place).resolve()) for place in places)


def _is_installed(module_name: str | None) -> bool:
    module = sys.modules.get(module_name or "")
    if module is None or module_name == "__main__":
        return False
    if module.__name__.partition(".")[0] in {"sdmc", *sys.builtin_module_names}:
        return True
    file = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), None)
    return file is not None and _is_installed_file(file)


@cache
def _release(package: str) -> str:
    if package == "sdmc":
        return source_digest()
    return str(getattr(importlib.import_module(package), "__version__", ""))


def _code_within(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _code_within(constant)


def _imported_within(function: types.FunctionType) -> Iterator[str]:
    """Describe the packages that a function imports when it runs, which workers read from disk."""
    steps = [
        step for code in _code_within(function.__code__) for step in dis.get_instructions(code)
    ]
    for name in [step.argval.partition(".")[0] for step in steps if step.opname == "IMPORT_NAME"]:
        with contextlib.suppress(ImportError, ValueError):
            spec = importlib.util.find_spec(name or function.__module__.partition(".")[0])
            if spec is None or not (spec.has_location or spec.submodule_search_locations):
                continue
            folders = [Path(folder) for folder in spec.submodule_search_locations or ()]
            if spec.name == "sdmc" or _is_installed_file(str(spec.origin or folders[0])):
                yield _release(spec.name)
            else:
                files = [f for folder in folders for f in sorted(folder.rglob("*.py"))]
                yield from (str(f.read_bytes()) for f in files or [Path(str(spec.origin))])


class _Walk:
    """Digest all that can be reached from an object, and note the modules and generators met."""

    def __init__(self) -> None:
        self.modules: set[str] = set()
        self.generators: list[Any] = []
        # Each object is kept alive, so that its id is not reused.
        self._seen: dict[int, tuple[Any, str]] = {}

    def digest(self, thing: Any) -> str:
        if thing is None or type(thing) in (bool, int, float, complex, str, type(...)):
            return repr(thing)
        if id(thing) not in self._seen:
            self._seen[id(thing)] = thing, "itself"
            parts = self._parts(thing)
            content = (
                parts if isinstance(parts, bytes) else repr(list(map(self.digest, parts))).encode()
            )
            label = type(thing).__qualname__.encode()
            self._seen[id(thing)] = thing, hashlib.sha256(label + content).hexdigest()
        return self._seen[id(thing)][1]

    def _parts(self, thing: Any) -> Any:
        if isinstance(thing, bytes | bytearray):
            return bytes(thing)
        if type(thing) in (tuple, list):
            return thing
        if type(thing) in (set, frozenset):
            return sorted(map(self.digest, thing))
        if type(thing) in (dict, types.MappingProxyType):
            return [*thing, *thing.values()]
        if type(thing) is np.ndarray:
            content = thing.ravel().tolist() if thing.dtype.hasobject else thing.tobytes()
            return [str(thing.dtype), thing.shape, content]
        if isinstance(thing, _GENERATORS):
            if thing is not _global_generator() and thing is not random.random.__self__:  # type: ignore[attr-defined]
                self.generators.append(thing)
            return []
        if isinstance(thing, types.CodeType):  # without its file and line numbers
            names = thing.co_names, thing.co_varnames, thing.co_argcount, thing.co_kwonlyargcount
            return [thing.co_code, thing.co_consts, thing.co_exceptiontable, *names]
        if isinstance(thing, types.ModuleType | type | types.FunctionType):
            return self._definition(thing)
        if isinstance(thing, property):
            return [thing.fget, thing.fset]
        if isinstance(thing, cached_property):
            return [thing.func]
        if isinstance(thing, types.MethodType):
            return [thing.__func__, thing.__self__]
        if inspect.isdatadescriptor(thing) and not hasattr(thing, "__dict__"):  # a slot or a field
            return []
        if callable(wrapped := inspect.getattr_static(thing, "__wrapped__", None)):
            return [wrapped]
        if isinstance(thing, staticmethod | classmethod):
            return [thing.__func__]
        return self._as_pickled(thing)

    def _definition(self, thing: Any) -> list[Any]:
        module = thing.__name__ if inspect.ismodule(thing) else thing.__module__
        name, file = (
            getattr(thing, "__qualname__", ""),
            getattr(sys.modules.get(module), "__file__", ""),
        )
        if str(file).endswith((".so", ".pyd")) and not _is_installed(module):
            return [module, name, Path(file).read_bytes()]
        # A library's decorator may have wrapped the user's function.
        if _is_installed(module) and "<" not in name:
            return [module, name, _release(module.partition(".")[0])]
        if not _is_installed(module):
            self.modules.add(module)
        if not inspect.isfunction(thing):
            own = {key: value for key, value in vars(thing).items() if key not in _BOOKKEEPING}
            return [getattr(thing, "__bases__", ()), own]
        read = {
            step.argval
            for code in _code_within(thing.__code__)
            for step in dis.get_instructions(code)
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
        }
        used = {key: thing.__globals__[key] for key in sorted(read) if key in thing.__globals__}
        if _is_installed(thing.__globals__.get("__name__")):
            used = {"": _release(thing.__globals__["__name__"].partition(".")[0])}
        closure = []
        for cell in thing.__closure__ or ():
            with contextlib.suppress(ValueError):  # it is still empty
                closure.append(cell.cell_contents)
        defaults = thing.__defaults__, thing.__kwdefaults__
        return [thing.__code__, defaults, closure, used, vars(thing), *_imported_within(thing)]

    def _as_pickled(self, thing: Any) -> list[Any]:
        try:
            reduced = thing.__reduce_ex__(4)
        except Exception:
            return []  # if a function needs it, sending it will fail and say so
        if isinstance(reduced, str):
            module = getattr(thing, "__module__", None) or type(thing).__module__
            return [reduced, module, _is_installed(module) and _release(module.partition(".")[0])]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _global_generator() -> Any:
    return np.random.mtrand._rand


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        """Send NumPy's global generator by name.

        SciPy's distributions hold it, and a copy of it would not be seeded for each replication.
        """
        if thing is _global_generator():
            return getattr, (np.random.mtrand, "_rand")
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


def ship(job: Job) -> Shipment:
    walk = _Walk()
    digest = walk.digest([tuple(job), sys.version_info[:2], np.__version__])
    modules = [
        sys.modules[name] for name in sorted(walk.modules & sys.modules.keys() - {"__main__"})
    ]
    try:
        return Shipment(_dumps((job, walk.generators), modules), digest)
    except Exception as error:
        raise InputError(
            f"generate and analyse cannot be sent to the workers: {error}. Open files, connections "
            "and locks inside the function that uses them."
        ) from None
