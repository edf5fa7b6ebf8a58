"""Choose between a computation's form for a CPU and its form for a GPU, and pass XLA hints."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap, sequential_vmap

from sdmc.compiler.types import Tree

T = TypeVar("T")

# Within ``gpu_forms(True)`` a CPU runs the GPU's forms, so that they can be tested without a GPU.
gpu_forms = jax.make_user_context(False)
# Within ``fused_forms(True)`` a GPU's form is a hand-written kernel, where there is one.
fused_forms = jax.make_user_context(False)


def chosen_forms() -> tuple[bool, bool]:
    """Return the two settings above. Each thread has its own."""
    return gpu_forms.value, fused_forms.value


@contextmanager
def using_forms(chosen: tuple[bool, bool]) -> Iterator[None]:
    with gpu_forms(chosen[0]), fused_forms(chosen[1]):
        yield


def by_platform(*arguments: Tree, cpu: Callable[..., T], gpu: Callable[..., T]) -> T:
    """Apply the form that suits the device. The two must compute the same thing."""
    if gpu_forms.value:
        return gpu(*arguments)
    return lax.platform_dependent(*arguments, cpu=cpu, default=gpu)


def _hinted(value: T, **hints: str) -> T:
    """Attach hints for XLA to a value.

    If this JAX or XLA does not know them, only speed is lost.
    """
    try:
        from jax.experimental.xla_metadata import set_xla_metadata
    except ImportError:
        return value
    return set_xla_metadata(value, **hints)


def apart(function: Callable[..., T], *arguments: Tree) -> T:
    """Compute ``function(*arguments)`` once. On a CPU, XLA would redo it wherever it is read.

    Within `as_one_cpu_kernel` the function must return several arrays: XLA may split a single
    result among threads, and then fails to compile the loop.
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
    """Have XLA compile a loop of elementwise steps as one piece of machine code.

    Otherwise it hands each operation of each step to a thread pool, which doubles the time. No
    value changes. Under vmap the batch's members run in turn.

    Every traced array that ``loop`` uses must be an argument, and every argument must be used, or
    XLA aborts.
    """

    @custom_vmap
    def hinted(*arguments: Tree) -> Array:
        return _hinted(jax.jit(loop)(*arguments), xla_cpu_small_call="true", inlineable="false")

    @hinted.def_vmap
    def in_turn(_: int, batched: list[Any], *arguments: Tree) -> tuple[Array, bool]:
        axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, tuple(batched))
        return as_one_cpu_kernel(jax.vmap(sequential_vmap(loop), axes))(*arguments), True

    return hinted
