"""Split a grid into groups of cells that share a program."""

import hashlib
import json
import re
import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import jaxpr_as_fun

from sdmc.compiler import cache
from sdmc.compiler.retracing import traced_once
from sdmc.core.draws import seed_key
from sdmc.core.errors import InputError, SdmcWarning
from sdmc.simulation.jax_engine.fingerprint import fingerprint, shipped_name, structure
from sdmc.simulation.jax_engine.siblings import draw_one_of, siblings_of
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
    # (which sibling, root key, replication number, {varying axis: value}) -> the group's columns
    function: Callable[[Array, Array, Array, dict[str, Array]], Array]
    identity: Hashable  # of that function: a text that holds in any process, or its `structure`
    in_turn: bool  # whether the analysis is marked with `cells_in_turn`
    which: int = 0  # this group's place among the siblings that share the function


class _Findings(NamedTuple):
    """What tracing shows of a group."""

    group: Group  # its id does not yet cover the seed
    is_random: bool  # whether its outcomes depend on the key
    sample_is_random: bool
    siblings: list[Cell]


class _Trace(NamedTuple):
    traced: jax.stages.Traced
    columns: list[Column]
    structure: Hashable


class _Tracer:
    """Traces a group's replication when that is first needed, and only then."""

    def __init__(self, study: Study, is_shipped: bool) -> None:
        def analyse(key: Array, sample: Any, settings: Cell) -> Any:
            return flatten(study.outcomes(key, sample, settings), study.unit)

        # A user's analysis might read what their DGP left in a global, so it is never shared.
        self._study, self.is_shipped = study, is_shipped
        self._analyse = traced_once(analyse) if is_shipped else analyse
        self._traces: dict[str, _Trace] = {}

    def measures(self, key: Array, sample: Any, cell: Cell) -> dict[Column, Array]:
        return self._analyse(key, sample, {name: cell[name] for name in self._study.analysis_axes})

    def trace(self, fixed: Cell, varying: list[str]) -> _Trace:
        if (key := repr((fixed, varying))) not in self._traces:
            columns: list[Column] = []

            @jax.jit
            def replication(root: Array, number: Array, values: dict[str, Array]) -> Array:
                cell = fixed | values
                columns[:] = flat = self.measures(*self._study.draw(root, number, cell), cell)
                return jnp.stack(list(flat.values()))

            traced = replication.trace(*_arguments(varying))
            shape = object() if self.is_shipped else structure(traced)  # that has a name instead
            self._traces[key] = _Trace(traced, columns, shape)
        return self._traces[key]


def _arguments(varying: list[str]) -> tuple[Any, ...]:
    """Return the shapes of a replication's root key, number and varying axes."""
    root, number = jax.eval_shape(lambda: (jax.random.key(0, impl="threefry2x32"), jnp.uint32(0)))
    return root, number, dict.fromkeys(varying, jax.ShapeDtypeStruct((), jnp.float64))


_USE_PYTHON = 'Draw with jax.random and the key, or pass engine="python" for NumPy and SciPy.'


def trace_study(study: Study) -> list[Traced]:
    """Trace one program for each group of cells.

    Axes of floats become arguments of a program if the user's code allows. Each value of any other
    axis needs a program of its own, unless the groups are `siblings`.
    """
    name = shipped_name(study)
    tracer = _Tracer(study, is_shipped=name is not None)
    if name is None:
        findings = _examine(study, tracer)
    else:
        key = repr((name, study.grid, study.cells))
        findings = cache.remembered(key, lambda: _examine(study, tracer))
    _check_randomness(study, findings)
    in_turn = hasattr(getattr(study.analyse, "func", study.analyse), "takes_cells_in_turn")

    def traced(group: Group, siblings: list[Cell]) -> Traced:
        group = replace(
            group, id=hashlib.sha256(f"{study.seed} {group.id}".encode()).hexdigest()[:16]
        )

        def as_traced(_: Array, root: Array, number: Array, values: dict[str, Array]) -> Array:
            jaxpr = tracer.trace(group.fixed, group.varying).traced.jaxpr
            return jaxpr_as_fun(jaxpr)(root, number, *map(values.get, group.varying))[0]

        def shared(which: Array, root: Array, number: Array, values: dict[str, Array]) -> Array:
            cells = [fixed | values for fixed in siblings]
            flat = tracer.measures(*draw_one_of(study, cells, which, root, number), cells[0])
            return jnp.stack(list(flat.values()))

        if name is None:
            return Traced(
                group, as_traced, tracer.trace(group.fixed, group.varying).structure, in_turn
            )
        identity = repr((name, siblings, group.varying))
        function = shared if len(siblings) > 1 else as_traced
        return Traced(group, function, identity, in_turn, siblings.index(group.fixed))

    return [traced(found.group, found.siblings) for found in findings]


def _check_randomness(study: Study, findings: list[_Findings]) -> None:
    if study.replications > 1 and not any(found.is_random for found in findings):
        raise InputError(
            "The outcomes do not depend on the key, so every replication would be the same. "
            f"NumPy's generators draw just once, while JAX traces. {_USE_PYTHON}"
        )
    fixed = [t.group.fixed for t in findings if not (t.is_random and t.sample_is_random)]
    if study.replications > 1 and fixed:
        where = f" where {fixed[0]}" if len(fixed) < len(findings) else ""
        text = (
            f"The sample does not depend on the key{where}, so it is the same in every replication."
        )
        warnings.warn(f"{text} If that is not meant: {_USE_PYTHON}", SdmcWarning, stacklevel=5)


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
    return bool(opaque) or fingerprint(traced, structure(traced)).is_random


def check_samples(study: Study) -> None:
    """Refuse a ``generate`` that JAX cannot trace, or a cell that it refuses."""
    with _explaining_errors():
        for cell in study.cells:
            jax.make_jaxpr(lambda root, cell=cell: (study.draw(root, 0, cell), None)[1])(
                seed_key(0)
            )


def _examine(study: Study, tracer: _Tracer) -> list[_Findings]:
    floats = [name for name, axis in study.grid.items() if all(type(v) is float for v in axis)]
    with _explaining_errors():
        for cell in study.cells:
            _check_cell(study, cell)
        try:
            return _examine_groups(study, tracer, sorted(floats))
        except (*_NEEDS_PLAIN_NUMBERS, TypeError, InputError):
            if not floats:
                raise
            return _examine_groups(study, tracer, [])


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


def _examine_groups(study: Study, tracer: _Tracer, varying: list[str]) -> list[_Findings]:
    def examined(fixed: Cell, siblings: list[Cell]) -> _Findings:
        traced, columns, shape = tracer.trace(fixed, varying)
        digest, is_random = fingerprint(traced, shape)
        identity = json.dumps([fixed, varying, columns, study.unit, digest], sort_keys=True)
        cell = next(cell for cell in study.cells if fixed.items() <= cell.items())
        group = Group(identity, fixed, varying, columns, study.unit)
        return _Findings(group, is_random, _sample_is_random(study, cell), siblings)

    names = [name for name in study.grid if name not in varying]
    shapes = dict.fromkeys(tuple(cell[name] for name in names) for cell in study.cells)
    groups = [dict(zip(names, shape, strict=True)) for shape in shapes]
    if not tracer.is_shipped:
        return [examined(fixed, [fixed]) for fixed in groups]
    return list(map(examined, groups, siblings_of(study, groups, _arguments(varying))))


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
