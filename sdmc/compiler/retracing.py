"""Trace the user's code afresh in each call, and our own kernels only once."""

import functools
import itertools
from collections import OrderedDict
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np
from jax import Array

from sdmc.compiler.jaxprs import function_of, opened, structure

P = ParamSpec("P")
K = TypeVar("K")

_TRACED = "traced", None
_PLAIN = (bool, int, float, str)
# JAX reuses a function's trace only under the same value of this.
_occasion = jax.make_user_context(0)
_occasions = itertools.count(1)


def afresh() -> AbstractContextManager[Any]:
    """Return a context in which JAX reuses no earlier trace.

    JAX knows a jitted helper or a loop's body by the function alone, and so would miss a change in
    a global that it reads.
    """
    return _occasion(next(_occasions))


class TracedFunction:
    """A user's function, without the arrays that it reads from outside.

    Two of these are equal if they compute alike, so that they can share compiled programs.
    """

    def __init__(self, jaxpr: Any, results: Any) -> None:
        self._jaxpr, self._results, self._structure = (
            jaxpr,
            results,
            (structure(jaxpr, {}), results),
        )

    def __call__(self, constants: Sequence[Any], *arguments: Any) -> Any:
        return self._results.unflatten(function_of(self._jaxpr)(*constants, *arguments))

    def __hash__(self) -> int:
        return hash(self._structure)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TracedFunction) and self._structure == other._structure


def traced_function(
    function: Callable[..., Any], *example: Any
) -> tuple[TracedFunction, list[Any]]:
    """Trace a function of arrays afresh. Return it, and the arrays that it reads from outside."""
    with afresh():
        closed, shapes = jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(
            *example
        )
    return TracedFunction(opened(closed), jax.tree.structure(shapes)), list(closed.consts)


class UserFunction:
    """As a `TracedFunction`, for a function that a program calls on arrays of several shapes."""

    def __init__(self, function: Callable[..., Any], *example: Any) -> None:
        traced, constants = traced_function(function, *example)
        self._function, self._structure = function, (traced, structure(constants, {}))

    def __call__(self, *arguments: Any) -> Any:
        with _occasion(hash(self)):
            return self._function(*arguments)

    def __hash__(self) -> int:
        return hash(self._structure)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserFunction) and self._structure == other._structure


def traced_once(kernel: Callable[P, dict[K, Array]]) -> Callable[P, dict[K, Array]]:
    """Like `jax.jit`, but only what is traced already is an argument.

    The options and any NumPy arrays stay constants, and are recognised by their values.
    """

    @functools.lru_cache(32)
    def with_constants(tree: Any, constants: tuple[Any, ...]) -> Any:
        def of_tracers(*tracers: Array) -> OrderedDict[K, Array]:
            left = iter(tracers)
            leaves = [next(left) if c == _TRACED else _restored(*c) for c in constants]
            given, named = jax.tree.unflatten(tree, leaves)
            return OrderedDict(kernel(*given, **named))  # JAX would sort a plain dict

        return jax.jit(of_tracers)

    @functools.wraps(kernel)
    def call(*given: P.args, **named: P.kwargs) -> dict[K, Array]:
        leaves, tree = jax.tree.flatten((given, named))
        tracers = [leaf for leaf in leaves if isinstance(leaf, jax.core.Tracer)]
        constants = tuple(map(by_value, leaves))
        if not tracers or None in constants:
            return kernel(*given, **named)
        with _occasion(0):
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
