"""Compile a kernel with the compiler options that this version of JAX knows, and cache it."""

import inspect
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Device

from sdmc.compiler.cache import in_memory
from sdmc.compiler.executables import executable
from sdmc.compiler.forms import chosen_forms, using_forms
from sdmc.compiler.types import Tree

T = TypeVar("T")
Options = tuple[tuple[str, Any], ...]

# These options of XLA change speed only. They are for a CPU, and a GPU gets none of them.
_HOT = {"xla_cpu_prefer_vector_width": 512, "xla_cpu_parallel_codegen_split_count": 2}
_QUICK = _HOT | {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
# A study's program is large. These cut its time to compile by half, and leave it about as fast.
_LARGE = _QUICK | {"xla_llvm_disable_expensive_passes": True}


@cache
def known_options(options: Options) -> dict[str, Any]:
    """Return those of the options that XLA accepts. Its releases add and remove them freely."""
    try:
        jax.jit(lambda x: x, compiler_options=dict(options)).lower(np.float32(0)).compile()
    except jax.errors.JaxRuntimeError:
        singles = [known_options((option,)) for option in options] if len(options) > 1 else []
        return {name: value for known in singles for name, value in known.items()}
    return dict(options)


def is_plain(value: object) -> bool:
    """Whether its ``repr`` identifies the value, and so can name a cache entry."""
    if isinstance(value, dict):
        return is_plain(list(value.items()))
    if isinstance(value, tuple | list):
        return all(map(is_plain, value))
    return value is None or isinstance(value, str | int | float)


@cache
def _may_change_a_program(setting: str) -> bool:
    return {"cache", "log", "logging", "platforms"}.isdisjoint(setting.split("_"))


def jax_settings() -> dict[str, Any]:
    """Return JAX's settings as the calling thread sees them."""
    return {name: value for name, value in jax.config.values.items() if _may_change_a_program(name)}


def for_another_thread(work: Callable[..., T]) -> Callable[..., T]:
    """Return ``work`` in float64 and with this thread's forms. A new thread has neither."""
    forms = chosen_forms()

    def as_here(*arguments: Any) -> T:
        with jax.enable_x64(True), using_forms(forms):
            return work(*arguments)

    return as_here


class Compiled:
    """A jitted function, whose executables are kept on disk if it is all sdmc's own code.

    Nothing touches a device until its first use.
    """

    def __init__(
        self, function: Callable[..., Any], options: Options, static: tuple[str, ...]
    ) -> None:
        self.function, self.options, self.static = function, options, static
        self._name = f"{function.__module__}.{getattr(function, '__qualname__', '<unnamed>')}"
        self._signature = inspect.signature(function)
        if unknown := set(static) - set(self._signature.parameters):
            raise TypeError(f"{self._name} has no argument named {', '.join(sorted(unknown))}.")

    @cached_property
    def jitted(self) -> Any:
        return self._jit(self.function, static_argnames=self.static)

    def _jit(self, function: Callable[..., Any], **settings: Any) -> Any:
        options = known_options(self.options) if jax.default_backend() == "cpu" else {}
        return jax.jit(function, compiler_options=options, **settings)

    def __call__(self, *arguments: Tree, **keywords: Any) -> Any:
        data = self._signature.bind(*arguments, **keywords).arguments
        static = {name: data.pop(name) for name in self.static if name in data}
        leaves, tree = jax.tree.flatten(data)
        settings = jax_settings()
        as_usual = settings["jax_default_device"] is None and not settings["jax_disable_jit"]
        if not as_usual or any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self.jitted(*arguments, **keywords)
        is_ours = self._name.startswith("sdmc.") and "<" not in self._name and is_plain(static)
        shapes = tree, tuple(map(jax.typeof, leaves)), chosen_forms()
        call = repr(static) if is_ours else tuple(static.items()), *shapes

        def flat(*leaves: Any) -> Any:
            return self.function(**jax.tree.unflatten(tree, leaves), **static)

        def build() -> Any:
            if not is_ours:
                return self._jit(flat)
            name, device = repr((self._name, self.options, call, settings)), jax.local_devices()[0]
            return executable(name, device, lambda: self._jit(flat).lower(*leaves).compile())

        return in_memory((self, call, repr(list(settings.values()))), build)(*leaves)


def compiled(function: Callable[..., Any], *static: str, hot: bool = True) -> Compiled:
    """Like `jax.jit`, for a function that is called from plain Python.

    ``static`` names the arguments that are not arrays. A function that runs only briefly is not
    ``hot``: it is optimised less, and compiles in half the time.
    """
    options = tuple((_HOT if hot else _QUICK).items())
    return Compiled(function, options, static)


def jitted_study(function: Callable[..., Any], device: Device) -> Any:
    """Jit a study's program. Its arguments choose the device, so none is dropped as unused."""
    options = known_options(tuple(_LARGE.items())) if device.platform == "cpu" else {}
    return jax.jit(function, compiler_options=options, keep_unused=True)


def shapes_on(device: Device, arguments: Tree) -> Tree:
    """Replace each array by its shape, so that lowering makes a program for ``device``."""
    name = "make_single_device_sharding"  # in newer JAX
    sharding = getattr(
        jax.sharding, name if hasattr(jax.sharding, name) else "SingleDeviceSharding"
    )

    def shape(leaf: Tree) -> Tree:
        if not isinstance(leaf, np.ndarray | np.generic | jax.Array | jax.ShapeDtypeStruct):
            return leaf
        return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding(device))

    return jax.tree.map(shape, arguments)
