"""Where a CPU and a GPU want different programs, and the hints that steer the CPU's compiler."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap, sequential_vmap

T = TypeVar("T")

# Within ``gpu_forms(True)`` a CPU runs what a GPU would. JAX keeps the two traces apart.
gpu_forms = jax.make_user_context(False)


def by_platform(*arguments: Any, cpu: Callable[..., T], gpu: Callable[..., T]) -> T:
    """Apply the form that suits the device. The two must compute the same thing."""
    if gpu_forms.value:
        return gpu(*arguments)
    return lax.platform_dependent(*arguments, cpu=cpu, default=gpu)


def _hinted(value: T, **hints: str) -> T:
    """XLA passes over a hint that it does not know, and JAX may drop the way to give one."""
    try:
        from jax.experimental.xla_metadata import set_xla_metadata
    except ImportError:
        return value
    return set_xla_metadata(value, **hints)


def apart(function: Callable[..., T], *arguments: Any) -> T:
    """Have a CPU run ``function`` once. XLA would redo it in each loop that reads its result.

    Within `as_one_cpu_kernel` it must return several arrays. XLA may split a lone result among
    threads, and then fails to link the kernel.
    """
    return by_platform(
        *arguments,
        cpu=lambda *given: _hinted(jax.jit(function)(*given), inlineable="false"),
        gpu=function,
    )


def stored(values: Array) -> Array:
    """Have a CPU compute ``values`` once, as `apart` does for a function."""
    return apart(jnp.copy, values)


def as_one_cpu_kernel(loop: Callable[..., Array]) -> Callable[..., Array]:
    """Have XLA compile a loop of elementwise steps whole, and run it unbatched under vmap.

    Otherwise its CPU runtime hands each operation of each step to a thread pool, which takes as
    long as the arithmetic. The hint changes no value. ``loop`` must close over no traced array,
    and must read every array that it is given: XLA aborts on an unused one. So pack them.
    """

    @custom_vmap
    def hinted(*arguments: Any) -> Array:
        return _hinted(jax.jit(loop)(*arguments), xla_cpu_small_call="true", inlineable="false")

    @hinted.def_vmap
    def in_turn(_: int, batched: list[Any], *arguments: Any) -> tuple[Array, bool]:
        axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, tuple(batched))
        return as_one_cpu_kernel(jax.vmap(sequential_vmap(loop), axes))(*arguments), True

    return hinted
