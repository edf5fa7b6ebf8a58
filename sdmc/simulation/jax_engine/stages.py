"""Trace a replication as two programs: one that draws the sample, and one that analyses it.

The method is traced within the trace of the DGP, on the very object that the DGP returned. The
arrays that it reads from that object are then the first program's results, and the second one's
arguments.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.compiler.jaxprs import constants_of, digest_of, function_of, opened, shapes_of, structure
from sdmc.simulation.grid import Cell
from sdmc.simulation.measures import Column, each_measure
from sdmc.simulation.study import Study

Method = Callable[[Array, Any, Cell], dict[tuple[Column, ...], Array]]  # (key, sample, settings)

_FLOAT = jax.ShapeDtypeStruct((), "float64")


@dataclass(frozen=True, eq=False)
class Stage:
    """A traced function of arrays."""

    jaxpr: Any  # it takes the constants first
    constants: Sequence[Any]

    @property
    def arguments(self) -> list[jax.ShapeDtypeStruct]:
        return shapes_of(self.jaxpr.invars[len(self.constants) :])

    def __call__(self, *arguments: Array) -> list[Array]:
        return function_of(self.jaxpr)(*self.constants, *arguments)

    def structure(self, seen: dict[int, Any]) -> Hashable:
        return structure(self.jaxpr, seen), *map(digest_of, self.constants)

    def has_constants_of(self, other: "Stage", seen: dict[int, Any]) -> bool:
        def constants(stage: Stage) -> list[str]:
            return [*map(digest_of, stage.constants), *constants_of(stage.jaxpr)]

        return self.structure(seen) == other.structure(seen) or constants(self) == constants(other)


class Stages(NamedTuple):
    draw: Stage  # (root key, replication, *floats) -> [the analysis key's words, *the sample]
    analyse: Stage  # (*the arrays that it reads, *floats) -> [the columns' values]
    reads: tuple[int, ...]  # those arrays' places among the results of ``draw``
    columns: list[Column]
    plain: list[Any]  # the sample's parts that are not traced


def is_traced(value: object) -> bool:
    return isinstance(value, jax.core.Tracer)


def trace_stages(
    study: Study, method: Method | None, fixed: Cell, varying: Sequence[str], passes_floats: bool
) -> Stages:
    """Trace with the ``varying`` axes as arguments. Without a ``method``, only the DGP is traced.

    ``passes_floats`` makes arrays of the sample's plain floats, such as a true value, so that they
    do not become part of the method's program.
    """
    of_sample = [name for name in varying if name in study.sample_axes]
    of_method = [name for name in varying if name in study.method_axes] if method else []
    found: dict[str, Any] = {"columns": []}

    def draw(root: Array, number: Array, *floats: Array) -> list[Array]:
        key, sample = study.draw(root, number, fixed | dict(zip(of_sample, floats, strict=True)))
        sample = _floats_as_arrays(sample) if passes_floats else sample
        words, leaves = jax.random.key_data(key), jax.tree.leaves(sample)
        found["plain"] = [leaf for leaf in leaves if not is_traced(leaf)]

        def analyse(*floats: Array) -> Array:
            if method is None:
                return jnp.zeros(0)
            cell = fixed | dict(zip(of_method, floats, strict=True))
            settings = {name: cell[name] for name in study.method_axes}
            values = method(jax.random.wrap_key_data(words, impl="threefry2x32"), sample, settings)
            found["columns"] = [column for columns in values for column in columns]
            return jnp.concatenate(list(values.values()))

        closed = jax.make_jaxpr(analyse)(*[_FLOAT] * len(of_method))
        jaxpr, read = opened(closed), list(filter(is_traced, closed.consts))
        pairs = list(zip(jaxpr.invars, closed.consts, strict=False))
        ordered = [variable for variable, _ in sorted(pairs, key=lambda pair: is_traced(pair[1]))]
        jaxpr = jaxpr.replace(invars=[*ordered, *jaxpr.invars[len(pairs) :]])
        found["analyse"] = Stage(jaxpr, [value for value in closed.consts if not is_traced(value)])
        # An object that JAX cannot look into, such as a closure, may hold further arrays.
        results = {id(array): array for array in [words, *filter(is_traced, leaves), *read]}
        found["reads"] = tuple(list(results).index(id(array)) for array in read)
        return list(results.values())

    root, number = jax.eval_shape(lambda: (jax.random.key(0, impl="threefry2x32"), jnp.uint32(0)))
    closed = jax.make_jaxpr(draw)(root, number, *[_FLOAT] * len(of_sample))
    return Stages(Stage(opened(closed), closed.consts), **found)


def _floats_as_arrays(sample: Any) -> Any:
    """Unlike `jax.tree.map`, it keeps a dict's order."""
    if type(sample) is dict:
        return {name: _floats_as_arrays(part) for name, part in sample.items()}
    if type(sample) in (tuple, list) or (isinstance(sample, tuple) and hasattr(sample, "_make")):
        return getattr(sample, "_make", type(sample))(map(_floats_as_arrays, sample))
    return jnp.multiply(sample, 1.0) if type(sample) is float else sample


def method_of(study: Study) -> Method:
    """Return the analysis with each measure as a vector of floats, which are NaN if it failed."""

    def method(key: Array, sample: Any, settings: Cell) -> dict[tuple[Column, ...], Array]:
        measures = each_measure(study.outcomes(key, sample, settings), _numbers, study.unit)
        return {
            tuple(columns): jnp.where(failed, jnp.nan, value.astype(jnp.float64)).ravel()
            for columns, value, failed in measures
        }

    return method


def _numbers(given: Any) -> Array | None:
    parts = given if isinstance(given, list | tuple) else [given]
    if any(isinstance(part, str) or part is None for part in parts):
        return None
    value = jnp.asarray(given)
    return None if value.ndim > 1 or not value.size or jnp.iscomplexobj(value) else value
