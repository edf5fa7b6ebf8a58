"""Identify a study's programs, so that they and their outcomes are reused only if unchanged."""

import functools
import hashlib
import re
import uuid
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from sdmc.compiler import cache
from sdmc.compiler.forms import chosen_forms
from sdmc.compiler.jaxprs import programs_within
from sdmc.compiler.programs import is_plain, jax_settings
from sdmc.core.execution import in_threads
from sdmc.simulation.python_engine.digest import is_from_library
from sdmc.simulation.study import Study

_fingerprints = cache.Recent(32)


def shipped_name(study: Study) -> str | None:
    """Name a study that is all sdmc's own code. The cache adds that source, so no trace is needed.

    Its programs may be traced later, in other threads, so those must see the same settings of JAX.
    """
    names = [_own_function(function) for function in (study.generate, study.analyse)]
    if None in names or cache.folder("programs") is None:
        return None
    (elsewhere,) = in_threads(lambda _: _settings(), [None], 1)
    axes = study.sample_axes, study.analysis_axes
    return (
        repr((names, axes, study.unit, study.level, elsewhere))
        if elsewhere == _settings()
        else None
    )


def _own_function(function: Any) -> str | None:
    options: Any = ()
    maker = type(function).__module__.partition(".")[0]  # Hydra has a kind of partial of its own
    if isinstance(function, functools.partial) and maker in ("functools", "hydra"):
        function, options = function.func, (function.args, function.keywords)
    module, name = getattr(function, "__module__", ""), getattr(function, "__qualname__", "")
    is_ours = str(module).startswith("sdmc.") and is_from_library(function)
    return f"{module}.{name}{options!r}" if is_ours and is_plain(options) else None


def _settings() -> str:
    return repr((jax_settings() | {"jax_default_device": None}, chosen_forms()))


def structure(traced: jax.stages.Traced) -> Hashable:
    """Return a value that two traces in this process share only if they are the same program.

    It takes far less time than their text. A Python callback may do anything, so a trace with one
    equals no other.
    """
    return _settings(), _structure(traced.jaxpr, {})


def _structure(node: Any, seen: dict[int, Any]) -> Any:
    if isinstance(node, tuple | list):
        return type(node), *(_structure(item, seen) for item in node)
    if isinstance(node, np.ndarray | np.generic | jax.Array):
        return _digest(node)
    if not hasattr(node, "eqns"):
        try:
            return hash(node), type(node), node
        except TypeError:
            return uuid.uuid4()
    if id(node) not in seen:
        jaxpr, numbers = getattr(node, "jaxpr", node), {}  # type: ignore[var-annotated]

        def atoms(some: Any) -> Hashable:
            return tuple(
                (
                    a.aval,
                    _digest(a.val) if hasattr(a, "val") else numbers.setdefault(a, len(numbers)),
                )
                for a in some
            )

        parts = [atoms([*jaxpr.constvars, *jaxpr.invars])]
        parts += map(_digest, getattr(node, "consts", ()))
        for step in jaxpr.eqns:
            operation = uuid.uuid4() if "callback" in step.primitive.name else step.primitive
            options = _structure([step.ctx, *step.params.items()], seen)
            parts.append((operation, options, atoms(step.invars), atoms(step.outvars)))
        seen[id(node)] = *parts, atoms(jaxpr.outvars)
    return seen[id(node)]


class Fingerprint(NamedTuple):
    digest: str
    is_random: bool  # whether the program uses the replication's number


def fingerprint(traced: jax.stages.Traced, shape: Hashable) -> Fingerprint:
    """``shape`` is the trace's `structure`."""

    def from_text() -> Fingerprint:
        text = program_text(traced)
        signature = re.search(r"@main\(.*", text)  # JAX drops an unused argument
        is_random = signature is None or "tensor<ui32>" in signature[0] or "callback" in text
        return Fingerprint(hashlib.sha256(text.encode()).hexdigest(), is_random)

    return _fingerprints.remembered(shape, from_text)


def program_text(traced: jax.stages.Traced, lowered: jax.stages.Lowered | None = None) -> str:
    """Return a text that covers every setting, constant and helper that the outcomes depend on."""
    # By default it is the CPU's, so that a machine without a GPU finds what GPU jobs stored.
    text = (lowered or traced.lower(lowering_platforms=("cpu",))).as_text()
    # JAX may leave large constants out of the text, so add their hashes. JAX 0.10 usually prints
    # them all, and adding nothing then keeps the ids of existing stores.
    if "jax.const" in text or jax.__version_info__ >= (0, 11):
        text += "".join(map(_digest, _constants(traced.jaxpr)))
    if "callback" in text:  # the text does not show what a Python callback does, so never reuse
        text += uuid.uuid4().hex
    return text


def _constants(jaxpr: Any) -> Iterator[Any]:
    """Yield the closed-over arrays and the literals of a jaxpr, and of all those within it."""
    for program in programs_within(jaxpr, "cpu"):
        yield from getattr(program, "consts", ())
        operands = [operand for equation in program.eqns for operand in equation.invars]
        outputs = getattr(program, "jaxpr", program).outvars
        yield from (atom.val for atom in [*operands, *outputs] if hasattr(atom, "val"))


def _digest(constant: Any) -> str:
    is_key = isinstance(constant, jax.Array) and jax.dtypes.issubdtype(
        constant.dtype, jax.dtypes.prng_key
    )
    array = np.asarray(jax.random.key_data(constant) if is_key else constant)
    return hashlib.sha256(f"{array.dtype}{array.shape}".encode() + array.tobytes()).hexdigest()
