"""Spare a kernel from being traced again when a study calls it as it did before."""

import functools
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np
from jax import Array

P = ParamSpec("P")
K = TypeVar("K")

_TRACED = "traced", None
_PLAIN = (bool, int, float, str)


def traced_once(kernel: Callable[P, dict[K, Array]]) -> Callable[P, dict[K, Array]]:
    """Like `jax.jit`, but only what is traced already is an argument. The program is unchanged.

    The options and any NumPy arrays stay constants, and are recognised by their values.
    """

    @functools.lru_cache(32)
    def with_constants(tree: Any, constants: tuple[Any, ...]) -> Any:
        def of_tracers(*tracers: Array) -> OrderedDict[K, Array]:
            left = iter(tracers)
            leaves = [next(left) if c == _TRACED else _restored(*c) for c in constants]
            given, named = jax.tree.unflatten(tree, leaves)
            return OrderedDict(kernel(*given, **named))  # JAX would sort a plain dict

        return jax.jit(of_tracers, inline=True)

    @functools.wraps(kernel)
    def call(*given: P.args, **named: P.kwargs) -> dict[K, Array]:
        leaves, tree = jax.tree.flatten((given, named))
        tracers = [leaf for leaf in leaves if isinstance(leaf, jax.core.Tracer)]
        constants = tuple(map(by_value, leaves))
        if not tracers or None in constants:
            return kernel(*given, **named)
        return dict(with_constants(tree, constants)(*tracers))

    return call


def by_value(leaf: Any) -> tuple[Any, Any] | None:
    """Return None for what has no value to go by, such as a Survey."""
    if isinstance(leaf, jax.core.Tracer):
        return _TRACED
    if type(leaf) is np.ndarray and leaf.dtype.kind in "biuf":
        return np.ndarray, (leaf.shape, leaf.dtype, leaf.tobytes())
    return (type(leaf), leaf) if isinstance(leaf, _PLAIN) else None


def _restored(kind: type, value: Any) -> Any:
    return np.ndarray(*value).copy() if kind is np.ndarray else value
