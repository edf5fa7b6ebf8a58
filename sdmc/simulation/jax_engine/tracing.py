"""Split a grid into groups of cells, and find the two programs of each.

An axis of floats is an argument of a program, if the user's code allows. Each value of any other
axis needs a trace of its own. Traces that turn out the same share a program.
"""

import hashlib
import json
import random
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from sdmc.compiler import cache
from sdmc.compiler.jaxprs import depends_on, digest_of, shapes_of, stored_bytes
from sdmc.compiler.retracing import afresh, traced_once
from sdmc.core.errors import InputError, SdmcWarning
from sdmc.simulation.grid import Cell, settings_of
from sdmc.simulation.jax_engine.fingerprint import fingerprint, shipped_name
from sdmc.simulation.jax_engine.stages import Method, Stage, Stages, method_of, trace_stages
from sdmc.simulation.store.files import Group
from sdmc.simulation.study import Study

_NEEDS_PLAIN_NUMBERS = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)
_USE_PYTHON = 'Draw with jax.random and the key, or pass engine="python" for NumPy and SciPy.'
_PLAIN = np.ndarray | np.generic | jax.Array | int | float | str


class SampleArray(NamedTuple):
    """One result of the program that draws."""

    shape: str  # with its type
    by_replication: bool  # whether it depends on the key
    by_cell: bool  # whether it depends on an axis of floats


class Findings(NamedTuple):
    """What tracing finds out about a group of cells. For sdmc's own studies the cache keeps it."""

    group: Group  # its id does not yet cover the seed
    passes_floats: bool  # as in `trace_stages`
    digests: tuple[str, str]  # of the two programs
    sample: tuple[SampleArray, ...]
    reads: tuple[int, ...]  # as in `Stages`
    cpu_bytes: tuple[int, int]  # a guess of each program's memory, for one sample
    is_random: bool  # whether its outcomes depend on the key
    sample_is_random: bool


class Traced(NamedTuple):
    study: Study
    group: Group
    found: Findings
    stages: Callable[[], Stages]  # which may have to trace them


class _Dgp(NamedTuple):
    plain: list[str]  # its axes of floats, if they cannot be traced
    digests: dict[str, str]  # for each setting of the axes that are not traced
    fixed: list[str]  # those axes
    repeats: bool  # whether each trace of it is the same


class Tracer:
    """Traces a study's units, which share its DGP."""

    def __init__(self, study: Study) -> None:
        self._study, self._seen, self._lock = study, dict[int, Any](), threading.Lock()
        self._floats = [n for n, axis in study.grid.items() if all(type(v) is float for v in axis)]

    def sample_digest(self, cell: Cell) -> str:
        """Identify the DGP of a cell, with all the data that it reads."""
        return self._dgp.digests[repr([cell[name] for name in self._dgp.fixed])]

    def check_dgp(self) -> None:
        """Refuse a ``generate`` that JAX cannot trace, or a cell that it refuses."""
        self.sample_digest(self._study.cells[0])

    @cached_property
    def _dgp(self) -> _Dgp:
        study = self._study
        floats = sorted(set(self._floats) & set(study.sample_axes))

        def examined(varying: list[str]) -> _Dgp:
            fixed, digests = [name for name in study.sample_axes if name not in varying], {}
            repeats = True
            for setting in settings_of(study.cells, fixed):
                trace = partial(trace_stages, study, None, setting, varying, False)
                if not self._repeats(stages := trace(), trace):
                    if any(_depends_on(stages.draw, [False, True])[1:]):
                        raise _frozen("generate")
                    repeats = False  # a sample that ignores the key gets a warning
                plain = _digests_of(stages.plain)
                digests[repr(list(setting.values()))] = _digest(
                    fingerprint(stages.draw, self._seen), plain
                )
            return _Dgp([name for name in floats if name not in varying], digests, fixed, repeats)

        with _explaining_errors(), afresh():
            found = _first_that_works(
                [partial(examined, floats), *[partial(examined, [])] * bool(floats)]
            )
            if floats and not found.plain:
                for setting in settings_of(study.cells, study.sample_axes):
                    trace_stages(study, None, _with_known_arrays(setting, floats), [], False)
        return found

    def _repeats(self, first: Stages, trace: Callable[[], Stages]) -> bool:
        """Trace again. If the function draws from NumPy, its program has other constants."""
        states = _global_generators()
        with afresh():
            second = trace()
        return (
            states == _global_generators()
            and _digests_of(first.plain) == _digests_of(second.plain)
            and first.draw.has_constants_of(second.draw, self._seen)
            and first.analyse.has_constants_of(second.analyse, self._seen)
        )

    def trace(self, unit: Study) -> list[Traced]:
        name, method, traces = shipped_name(unit), method_of(unit), dict[str, Stages]()
        # A user's method might read what their DGP left in a global, so each DGP gets its own
        # trace.
        method = method if name is None else traced_once(method)

        def stages(fixed: Cell, varying: list[str], passes_floats: bool) -> Stages:
            with self._lock:
                if (key := repr((fixed, varying, passes_floats))) not in traces:
                    traces[key] = trace_stages(unit, method, fixed, varying, passes_floats)
            return traces[key]

        def examine() -> list[Findings]:
            floats = sorted(set(self._floats) & set(unit.axes) - set(self._dgp.plain))
            choices = [floats, [axis for axis in floats if axis not in unit.method_axes]]
            attempts = [
                partial(self._examine, unit, method, stages, list(varying), passes_floats, not name)
                for varying in dict.fromkeys(map(tuple, choices))
                for passes_floats in [True] * (name is None) + [False]
            ]
            with _explaining_errors(), afresh():
                return _first_that_works(attempts)

        key = repr((name, unit.grid, unit.cells))
        findings = examine() if name is None else cache.remembered(key, examine)
        _check_randomness(unit, findings)
        return [
            Traced(
                unit,
                replace(found.group, id=_digest(unit.seed, found.group.id)[:16]),
                found,
                partial(stages, found.group.fixed, found.group.varying, found.passes_floats),
            )
            for found in findings
        ]

    def _examine(
        self,
        unit: Study,
        method: Method,
        stages: Callable[..., Stages],
        varying: list[str],
        passes_floats: bool,
        is_users: bool,
    ) -> list[Findings]:
        groups = settings_of(unit.cells, [name for name in unit.axes if name not in varying])
        findings = [
            self._findings(
                unit, stages(fixed, varying, passes_floats), fixed, varying, passes_floats
            )
            for fixed in groups
        ]
        for fixed in (
            _first_with_each_setting(groups, unit.method_axes)
            if is_users and self._dgp.repeats
            else []
        ):
            trace = partial(trace_stages, unit, method, fixed, varying, passes_floats)
            if not self._repeats(stages(fixed, varying, passes_floats), trace):
                raise _frozen(repr(unit.unit) if unit.unit else "analyse")
        if set(varying) & set(unit.method_axes):
            for cell in _first_with_each_setting(unit.cells, unit.method_axes):
                trace_stages(unit, method, _with_known_arrays(cell, varying), [], passes_floats)
        return findings

    def _findings(
        self, unit: Study, stages: Stages, fixed: Cell, varying: list[str], passes_floats: bool
    ) -> Findings:
        draw, analyse, reads, columns, plain = stages
        digests = fingerprint(draw, self._seen), fingerprint(analyse, self._seen)
        floats = len(draw.arguments) - 2
        by_replication = _depends_on(draw, [False, True] + [False] * floats)
        by_cell = _depends_on(draw, [False, False] + [True] * floats)
        shapes = map(str, shapes_of(draw.jaxpr.outvars))
        random_parts = [by_replication[place] for place in reads]
        is_random, cpu_bytes = cache.in_memory(
            (digests[1], *random_parts),
            lambda: (any(_depends_on(analyse, random_parts)), stored_bytes(analyse.jaxpr, "cpu")),
        )
        roles = [(name in unit.sample_axes, name in unit.method_axes) for name in varying]
        identity = _digest(fixed, varying, roles, columns, unit.unit, digests, reads)
        return Findings(
            Group(identity, fixed, varying, columns, unit.unit, self.sample_digest(fixed)),
            passes_floats,
            digests,
            tuple(map(SampleArray, shapes, by_replication, by_cell)),
            reads,
            (stored_bytes(draw.jaxpr, "cpu"), cpu_bytes),
            is_random,
            any(by_replication[1:]) or not all(isinstance(part, _PLAIN) for part in plain),
        )


def _depends_on(stage: Stage, first: list[bool]) -> list[bool]:
    """Mark the results that depend on those of the ``first`` arguments which are marked."""
    marks = [False] * len(stage.constants) + first
    return depends_on(stage.jaxpr, marks + [False] * (len(stage.jaxpr.invars) - len(marks)))


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def _digests_of(parts: list[Any]) -> list[str]:
    return [digest_of(p) for p in parts if isinstance(p, _PLAIN) and np.asarray(p).dtype != object]


def _frozen(function: str) -> InputError:
    return InputError(
        f"The random numbers of {function} do not depend on the key, so every replication would "
        f"have the same. NumPy's generators draw just once, while JAX traces. {_USE_PYTHON}"
    )


def _global_generators() -> str:
    return repr((np.random.get_state(), random.getstate()))


def _first_with_each_setting(cells: list[Cell], axes: tuple[str, ...]) -> list[Cell]:
    return list({repr([cell.get(name) for name in axes]): cell for cell in cells[::-1]}.values())


def _with_known_arrays(cell: Cell, floats: list[str]) -> Cell:
    """The floats are arrays, as in a trace. But their values are known, and so can be refused."""
    return cell | {name: jax.device_put(np.float64(cell[name])) for name in floats}


def _first_that_works(attempts: Sequence[Callable[[], Any]]) -> Any:
    for attempt in attempts[:-1]:
        with suppress(Exception):  # plain Python refuses a traced number in many ways
            return attempt()
    return attempts[-1]()


def _check_randomness(study: Study, findings: list[Findings]) -> None:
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
