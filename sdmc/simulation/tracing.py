"""Split a grid into groups of cells that share a program."""

import hashlib
import json
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.core.draws import seed_key
from sdmc.core.errors import InputError
from sdmc.simulation.fingerprint import program_text
from sdmc.simulation.store import Column, Group
from sdmc.simulation.study import Cell, Outcomes, Study

_NEEDS_PLAIN_NUMBERS = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


class Traced(NamedTuple):
    group: Group
    # (root key, replication number, {varying axis: value}) -> the group's columns
    function: Callable[[Array, Array, dict[str, Array]], Array]


def trace_study(study: Study) -> list[Traced]:
    """Trace one program for each shape. Axes of floats are its arguments where the code allows."""
    floats = [name for name, axis in study.grid.items() if all(type(v) is float for v in axis)]
    try:
        for cell in study.cells:
            _check_cell(study, cell)
        try:
            return _trace_groups(study, sorted(floats))
        except (*_NEEDS_PLAIN_NUMBERS, TypeError, InputError):
            if not floats:
                raise
            return _trace_groups(study, [])
    except _NEEDS_PLAIN_NUMBERS as error:
        raise InputError(
            "JAX cannot trace generate or analyse. Use jax.numpy and jax.random in place of NumPy, "
            f"and jnp.where in place of an `if` on the data. JAX said: {str(error).splitlines()[0]}"
        ) from error


def _check_cell(study: Study, cell: Cell) -> None:
    """Show the functions a cell's plain values, so that they can refuse them before compiling."""
    analysis_floats = any(type(cell[name]) is float for name in study.analysis_axes)
    like = (c for c in study.cells if all(c[name] == cell[name] for name in study.analysis_axes))
    first_sample = cell == next(like)
    step = study.replicate if analysis_floats and first_sample else study.draw
    jax.make_jaxpr(lambda root: (step(root, 0, cell), None)[1])(seed_key(0))


def _trace_groups(study: Study, varying: list[str]) -> list[Traced]:
    names = [name for name in study.grid if name not in varying]
    shapes = dict.fromkeys(tuple(cell[name] for name in names) for cell in study.cells)
    return [_trace_group(study, dict(zip(names, shape, strict=True)), varying) for shape in shapes]


def _trace_group(study: Study, fixed: Cell, varying: list[str]) -> Traced:
    columns: list[Column] = []

    @jax.jit
    def replication(root: Array, number: Array, values: dict[str, Array]) -> Array:
        flat = flatten(study.replicate(root, number, fixed | values)[1])
        columns[:] = flat
        return jnp.stack(list(flat.values()))

    values = {name: jax.ShapeDtypeStruct((), jnp.float64) for name in varying}
    traced = replication.trace(seed_key(0), jax.ShapeDtypeStruct((), jnp.uint32), values)
    identity = json.dumps(
        [study.seed, fixed, varying, columns, program_text(traced)], sort_keys=True
    )
    digest = hashlib.sha256(identity.encode()).hexdigest()[:16]
    return Traced(Group(digest, fixed, varying, columns), replication)


def flatten(outcomes: Outcomes) -> dict[Column, Array]:
    """Return each measure as a float: NaN if it is not finite or its method says ``failed``."""
    nested = isinstance(outcomes, Mapping) and all(
        isinstance(o, Mapping) for o in outcomes.values()
    )
    flat = {}
    for method, measures in outcomes.items() if nested else ():
        failed = _scalar(method, "failed", measures.get("failed", False)).astype(bool)
        for measure, given in measures.items():
            if measure != "failed":
                value = _scalar(method, measure, given)
                column = Column(str(method), str(measure), bool(value.dtype == bool))
                value = value.astype(jnp.float64)
                flat[column] = jnp.where(failed | ~jnp.isfinite(value), jnp.nan, value)
    if not flat:
        raise InputError(
            "analyse must return {method: {measure: number}}, as in {'t': {'reject': p <= 0.05}}."
        )
    return flat


def _scalar(method: str, measure: str, value: Any) -> Array:
    if isinstance(value, str) or value is None or jnp.shape(value) != () or jnp.iscomplexobj(value):
        raise InputError(
            f"analyse must return one real number for each measure, but {method!r} gives {value} "
            f"for {measure!r}."
        )
    return jnp.asarray(value)
