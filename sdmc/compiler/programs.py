"""Compile a function as an outermost call, with the options that this JAX knows."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import jax
import numpy as np

Options = tuple[tuple[str, Any], ...]

# These options of XLA's CPU compiler change speed only, and a GPU ignores them.
_HOT = {"xla_cpu_prefer_vector_width": 512, "xla_cpu_parallel_codegen_split_count": 2}
_QUICK = _HOT | {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}


@cache
def known_options(options: Options) -> dict[str, Any]:
    """Return those of the options that XLA accepts. Its releases add and remove them freely."""
    try:
        jax.jit(lambda x: x, compiler_options=dict(options)).lower(np.float32(0)).compile()
    except jax.errors.JaxRuntimeError:
        singles = [known_options((option,)) for option in options] if len(options) > 1 else []
        return {name: value for known in singles for name, value in known.items()}
    return dict(options)


class Compiled:
    """A jitted function. Nothing touches a device until its first use."""

    def __init__(self, function: Callable[..., Any], options: Options, **settings: Any) -> None:
        self.function, self.options, self.settings = function, options, settings

    @cached_property
    def jitted(self) -> Any:
        options = known_options(self.options)
        return jax.jit(self.function, compiler_options=options, **self.settings)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.jitted(*arguments, **keywords)


def compiled(
    function: Callable[..., Any], *static: str, hot: bool = True, keep_unused: bool = False
) -> Compiled:
    """``jax.jit`` for an outermost call. Code that is not ``hot`` is compiled in half the time."""
    options = tuple((_HOT if hot else _QUICK).items())
    return Compiled(function, options, static_argnames=static, keep_unused=keep_unused)


def shapes_on(device: Any, arguments: Any) -> Any:
    """Replace each array by its shape, so that lowering makes a program for ``device``."""
    name = "make_single_device_sharding"  # in newer JAX
    sharding = getattr(
        jax.sharding, name if hasattr(jax.sharding, name) else "SingleDeviceSharding"
    )

    def shape(leaf: Any) -> Any:
        if not isinstance(leaf, np.ndarray | np.generic | jax.Array):
            return leaf
        return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding(device))

    return jax.tree.map(shape, arguments)
