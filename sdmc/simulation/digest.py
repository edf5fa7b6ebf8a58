"""A digest of a study's functions, which any edit of them changes.

Installed packages count by name and version, and the user's own code by all that it can reach. An
object that cannot be read counts as changed. docs/own-study.md says which edits are seen.
"""

import contextlib
import hashlib
import importlib.util
import inspect
import random
import site
import sys
import sysconfig
import types
import uuid
from collections.abc import Iterator
from functools import cache, cached_property
from importlib import metadata
from operator import attrgetter
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from sdmc.compiler.cache import source_digest
from sdmc.simulation import names

GLOBAL_GENERATORS = (np.random.mtrand, "_rand"), (random, "_inst")
CACHED_FUNCTION: Any = type(cache(len))

_GENERATORS = np.random.Generator, np.random.RandomState, random.Random
_IMMUTABLE_TYPE = 1 << 8  # the flag of a type that is written in C
_COMPILERS = "jaxlib.", "numba."
# What Python keeps in a class or a module for its own use.
_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__doc__", "__module__", "__firstlineno__", "__slotnames__"),
    *("__builtins__", "__spec__", "__loader__", "__cached__", "__file__", "__path__", "_abc_impl"),
    *("__dataclass_fields__", "__dataclass_params__", "__annotations__", "__warningregistry__"),
}


@cache
def _recorded_files(folder: Path) -> frozenset[str]:
    """Return the files that pip has installed in a folder, as with ``--target``."""
    records = folder.glob("*.dist-info/RECORD")
    lines = (line for record in records for line in record.read_text("utf-8").splitlines())
    return frozenset(line.partition(",")[0] for line in lines)


@cache
def _is_installed_file(file: str) -> bool:
    path = Path(file).resolve()
    places = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    if any(path.is_relative_to(Path(place).resolve()) for place in places):
        return True
    folders = {Path(entry).resolve() for entry in sys.path}.intersection(path.parents)
    return any(path.relative_to(folder).as_posix() in _recorded_files(folder) for folder in folders)


def _is_installed(module_name: str | None) -> bool:
    module = sys.modules.get(module_name or "")
    if module is None or module_name == "__main__":
        return False
    if module.__name__.partition(".")[0] in {"sdmc", *sys.builtin_module_names}:
        return True
    file = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), None)
    return file is not None and _is_installed_file(file)


def is_from_library(thing: Any) -> bool:
    """Whether an installed package offers this very object, and not one that has its name."""
    module, name = getattr(thing, "__module__", None), getattr(thing, "__qualname__", None)
    if not (isinstance(module, str) and isinstance(name, str) and _is_installed(module)):
        return False
    with contextlib.suppress(AttributeError):
        return attrgetter(name)(sys.modules[module]) is thing
    return False


@cache
def _release(package: str) -> str:
    if package == "sdmc":
        return source_digest()
    if package in sys.stdlib_module_names:  # Python's version is in the digest
        return ""
    version = getattr(importlib.import_module(package), "__version__", None)
    return str(version or [metadata.version(name) for name in _distributions().get(package, [])])


_distributions = cache(metadata.packages_distributions)


def _by_name(module: str, name: str) -> list[Any]:
    return [module, name, _release(module.partition(".")[0])]


def _imported_within(function: types.FunctionType) -> Iterator[str]:
    """Describe the packages that a function imports when it runs, which workers read from disk."""
    for name in names.imported_by(function.__code__):
        with contextlib.suppress(ImportError, ValueError):
            spec = importlib.util.find_spec(name or function.__module__.partition(".")[0])
            if spec is None or not (spec.has_location or spec.submodule_search_locations):
                continue
            folders = [Path(folder) for folder in spec.submodule_search_locations or ()]
            if spec.name == "sdmc" or _is_installed_file(str(spec.origin or folders[0])):
                yield _release(spec.name)
            else:
                files = [f for folder in folders for f in sorted(folder.rglob("*.py"))]
                yield from names.statements_used(
                    function.__code__, files or [Path(str(spec.origin))]
                )


class Walk:
    """Digest all that can be reached from an object, and note the modules and generators met."""

    def __init__(self) -> None:
        self.modules: set[str] = set()
        self.generators: list[Any] = []
        self.unreadable: list[str] = []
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
            if any(thing is getattr(*place) for place in GLOBAL_GENERATORS):
                return []
            self.generators.append(thing)
        if isinstance(thing, types.CodeType):  # without its file and line numbers
            used = thing.co_names, thing.co_varnames, thing.co_argcount, thing.co_kwonlyargcount
            return [thing.co_code, thing.co_consts, thing.co_exceptiontable, *used]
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
        if isinstance(thing, staticmethod | classmethod):
            return [thing.__func__]
        if callable(wrapped := inspect.getattr_static(thing, "__wrapped__", None)):
            return self._wrapper(thing, wrapped)
        return self._as_pickled(thing)

    def _wrapper(self, thing: Any, wrapped: Any) -> list[Any]:
        if is_from_library(thing):
            return _by_name(thing.__module__, thing.__qualname__)
        # The state of a cache or a compiler changes with use, and has no bearing on the results.
        if type(thing).__module__.startswith(_COMPILERS) or isinstance(thing, CACHED_FUNCTION):
            return [wrapped, getattr(thing, "targetoptions", None)]
        return [wrapped, getattr(thing, "__dict__", None), *self._as_pickled(thing)]

    def _definition(self, thing: Any) -> list[Any]:
        module = thing.__name__ if inspect.ismodule(thing) else thing.__module__
        name, file = (
            getattr(thing, "__qualname__", ""),
            getattr(sys.modules.get(module), "__file__", ""),
        )
        if str(file).endswith((".so", ".pyd")) and not _is_installed(module):
            return [module, name, Path(file).read_bytes()]
        # A decorator can give the user's function the name of a library's, and the reverse.
        is_compiled_type = isinstance(thing, type) and bool(thing.__flags__ & _IMMUTABLE_TYPE)
        goes_by_name = inspect.ismodule(thing) or is_compiled_type
        if is_from_library(thing) or (goes_by_name and _is_installed(module)):
            return _by_name(module, name)
        if not _is_installed(module):
            self.modules.add(module)
        if not inspect.isfunction(thing):
            members = {key: value for key, value in vars(thing).items() if key not in _BOOKKEEPING}
            return [getattr(thing, "__bases__", ()), members]
        read = names.attributes_read(thing.__code__)
        used = {
            key: self._read_from(thing.__globals__[key], read[key])
            for key in sorted(
                read.keys() & thing.__globals__.keys() - {*thing.__code__.co_freevars}
            )
        }
        if _is_installed(thing.__globals__.get("__name__")):
            used = {"": _release(thing.__globals__["__name__"].partition(".")[0])}
        closure = []
        for key, cell in zip(thing.__code__.co_freevars, thing.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # it is still empty
                closure.append(self._read_from(cell.cell_contents, read.get(key, {()})))
        defaults = thing.__defaults__, thing.__kwdefaults__
        return [thing.__code__, defaults, closure, used, vars(thing), *_imported_within(thing)]

    def _read_from(self, thing: Any, paths: set[tuple[str, ...]]) -> Any:
        """Of a user's module, return only the attributes that these paths begin with."""
        if not inspect.ismodule(thing) or _is_installed(thing.__name__):
            return thing
        if not all(path and path[0] in vars(thing) for path in paths):
            return thing
        self.modules.add(thing.__name__)
        return {
            name: self._read_from(vars(thing)[name], {p[1:] for p in paths if p[0] == name})
            for name in sorted({path[0] for path in paths})
        }

    def _as_pickled(self, thing: Any) -> list[Any]:
        try:
            reducer = cloudpickle.Pickler.dispatch_table.get(type(thing))
            reduced = reducer(thing) if reducer else thing.__reduce_ex__(4)
        except Exception:
            self.unreadable.append(type(thing).__name__)
            return [uuid.uuid4().hex]
        if isinstance(reduced, str):
            module = getattr(thing, "__module__", None) or type(thing).__module__
            return (
                _by_name(module, reduced)
                if _is_installed(module)
                else [module, reduced, getattr(thing, "__dict__", None)]
            )
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]
