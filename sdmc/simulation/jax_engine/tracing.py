"""Split a grid into groups of cells that share a program."""

import hashlib
import json
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmc.core.draws import seed_key
from sdmc.core.errors import InputError, SdmcWarning
from sdmc.simulation.jax_engine.fingerprint import program_text
from sdmc.simulation.measures import Column, each_measure
from sdmc.simulation.store.files import Group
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
    is_random: bool  # whether its outcomes depend on the key
    sample_is_random: bool


_USE_PYTHON = 'Draw with jax.random and the key, or pass engine="python" for NumPy and SciPy.'


def trace_study(study: Study) -> list[Traced]:
    """Trace one program for each group of cells.

    Axes of floats become arguments of a program if the user's code allows. Each value of any other
    axis needs a program of its own.
    """
    traces = _trace(study)
    if study.replications > 1 and not any(traced.is_random for traced in traces):
        raise InputError(
            "The outcomes do not depend on the key, so every replication would be the same. "
            f"NumPy's generators draw just once, while JAX traces. {_USE_PYTHON}"
        )
    fixed = [t.group.fixed for t in traces if not (t.is_random and t.sample_is_random)]
    if study.replications > 1 and fixed:
        where = f" where {fixed[0]}" if len(fixed) < len(traces) else ""
        text = (
            f"The sample does not depend on the key{where}, so it is the same in every replication."
        )
        warnings.warn(f"{text} If that is not meant: {_USE_PYTHON}", SdmcWarning, stacklevel=4)
    return traces


def _reads_number(text: str) -> bool:
    """Whether a program's text uses the replication's number. JAX drops an unused argument."""
    signature = re.search(r"@main\(.*", text)
    return signature is None or "tensor<ui32>" in signature[0] or "callback" in text


def _sample_is_random(study: Study, cell: Cell) -> bool:
    opaque: list[Any] = []

    def arrays(root: Array, number: Array) -> list[Any]:
        leaves = jax.tree.leaves(study.draw(root, number, cell)[1])
        opaque.extend(
            a
            for a in leaves
            if not isinstance(a, Array | np.ndarray | np.generic | int | float | str)
        )
        return [leaf for leaf in leaves if isinstance(leaf, Array)]

    traced = jax.jit(arrays).trace(seed_key(0), np.uint32(0))
    return bool(opaque) or _reads_number(traced.lower(lowering_platforms=("cpu",)).as_text())


def check_samples(study: Study) -> None:
    """Refuse a ``generate`` that JAX cannot trace, or a cell that it refuses."""
    with _explaining_errors():
        for cell in study.cells:
            jax.make_jaxpr(lambda root, cell=cell: (study.draw(root, 0, cell), None)[1])(
                seed_key(0)
            )


def _trace(study: Study) -> list[Traced]:
    floats = [name for name, axis in study.grid.items() if all(type(v) is float for v in axis)]
    with _explaining_errors():
        for cell in study.cells:
            _check_cell(study, cell)
        try:
            return _trace_groups(study, sorted(floats))
        except (*_NEEDS_PLAIN_NUMBERS, TypeError, InputError):
            if not floats:
                raise
            return _trace_groups(study, [])


@contextmanager
def _explaining_errors() -> Iterator[None]:
    try:
        yield
    except _NEEDS_PLAIN_NUMBERS as error:
        raise InputError(
            "JAX cannot trace generate or analyse. Use jax.numpy and jax.random in place of NumPy, "
            'and jnp.where in place of an `if` on the data, or pass engine="python". '
            f"JAX said: {str(error).splitlines()[0]}"
        ) from error
    except OverflowError as error:
        raise InputError(
            f"A size or a number in this study is too large for JAX: {error}. Use a smaller sample "
            "or fewer resamples."
        ) from error
    except (AttributeError, TypeError) as error:
        if not re.search("Tracer|PRNGKey|key<", str(error)):
            raise
        raise InputError(
            f"The key is JAX's, not a NumPy generator. {_USE_PYTHON} JAX said: {error}"
        ) from error


def _check_cell(study: Study, cell: Cell) -> None:
    """Call the functions with a cell's plain values, so that they can refuse a bad one."""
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
        flat = flatten(study.replicate(root, number, fixed | values)[1], study.unit)
        columns[:] = flat
        return jnp.stack(list(flat.values()))

    values = {name: jax.ShapeDtypeStruct((), jnp.float64) for name in varying}
    traced = replication.trace(seed_key(0), jax.ShapeDtypeStruct((), jnp.uint32), values)
    text = program_text(traced)
    identity = json.dumps([study.seed, fixed, varying, columns, study.unit, text], sort_keys=True)
    digest = hashlib.sha256(identity.encode()).hexdigest()[:16]
    cell = next(cell for cell in study.cells if fixed.items() <= cell.items())
    group = Group(digest, fixed, varying, columns, study.unit)
    return Traced(group, replication, _reads_number(text), _sample_is_random(study, cell))


def flatten(outcomes: Outcomes, unit: str) -> dict[Column, Array]:
    """Return each measure as a float, which is NaN if its method failed."""
    return {
        column: jnp.where(failed, jnp.nan, value.astype(jnp.float64))
        for column, value, failed in each_measure(outcomes, _scalar, unit)
    }


def _scalar(value: Any) -> Array | None:
    if isinstance(value, str) or value is None or jnp.shape(value) != () or jnp.iscomplexobj(value):
        return None
    return jnp.asarray(value)
