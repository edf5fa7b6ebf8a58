"""Where a CPU and a GPU want different programs, and the hints that steer the CPU's compiler."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap

T = TypeVar("T")

# Within ``gpu_forms(True)`` a CPU runs what a GPU would. JAX keeps the two traces apart.
gpu_forms = jax.make_user_context(False)


def by_platform(*arguments: Any, cpu: Callable[..., T], gpu: Callable[..., T]) -> T:
    """Apply the form that suits the device. The two must compute the same thing."""
    if gpu_forms.value:
        return gpu(*arguments)
    return lax.platform_dependent(*arguments, cpu=cpu, default=gpu)


def _hinted(value: Array, **hints: str) -> Array:
    """XLA passes over a hint that it does not know, and JAX may drop the way to give one."""
    try:
        from jax.experimental.xla_metadata import set_xla_metadata
    except ImportError:
        return value
    return set_xla_metadata(value, **hints)


def stored(values: Array) -> Array:
    """Have a CPU compute ``values`` once. XLA would redo them in each gather that reads them."""

    def behind_a_call(array: Array) -> Array:
        return _hinted(jax.jit(jnp.copy)(array), inlineable="false")

    return by_platform(values, cpu=behind_a_call, gpu=lambda array: array)


def as_one_cpu_kernel(loop: Callable[..., Array]) -> Callable[..., Array]:
    """Have XLA compile a loop of elementwise steps whole, and run it unbatched under vmap.

    Otherwise its CPU runtime hands each operation of each step to a thread pool, which takes as
    long as the arithmetic. The hint changes no value. ``loop`` must close over no traced array,
    and must read every array that it is given: XLA aborts on an unused one. So pack them.
    """

    @sequential_vmap
    def hinted(*arguments: Any) -> Array:
        return _hinted(jax.jit(loop)(*arguments), xla_cpu_small_call="true", inlineable="false")

    return hinted
