"""Read a traced program, which JAX calls a jaxpr."""

import hashlib
import math
import uuid
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Var, jaxpr_as_fun

# XLA stores the results of these operations, and the arguments of the first kind. It fuses most
# other operations into their neighbours.
_READ_WHOLE = ("dot_general", "sort", "cum", "pallas_call", "top_k")
_WRITTEN_WHOLE = ("reduce", "scatter", "concatenate", "stack", "while", "scan")
# JAX wraps a rule for a derivative anew in each trace, so only its name can be compared.
_DERIVATIVE_RULES = ("jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees")


def opened(closed: Any) -> Any:
    """Return the jaxpr that takes a closed one's constants as its first arguments."""
    jaxpr = closed.jaxpr
    return jaxpr.replace(constvars=[], invars=[*jaxpr.constvars, *jaxpr.invars])


def function_of(jaxpr: Any) -> Callable[..., Any]:
    return jaxpr_as_fun(ClosedJaxpr(jaxpr, []))


def shapes_of(variables: Sequence[Any]) -> list[jax.ShapeDtypeStruct]:
    avals = [variable.aval for variable in variables]
    return [jax.ShapeDtypeStruct(a.shape, a.dtype, weak_type=a.weak_type) for a in avals]


def depends_on(closed: Any, marked: Sequence[bool]) -> list[bool]:
    """Mark the results that may depend on the ``marked`` arguments. A callback's always may."""
    jaxpr = getattr(closed, "jaxpr", closed)
    reached = {variable for variable, mark in zip(jaxpr.invars, marked, strict=True) if mark}

    def marks(atoms: Sequence[Any]) -> list[bool]:
        return [isinstance(atom, Var) and atom in reached for atom in atoms]

    for equation in jaxpr.eqns:
        name, given = equation.primitive.name, marks(equation.invars)
        found = [any(given) or "callback" in name] * len(equation.outvars)
        if name == "jit":
            found = depends_on(equation.params["jaxpr"], given)
        reached.update(v for v, mark in zip(equation.outvars, found, strict=True) if mark)
    return marks(jaxpr.outvars)


def programs_within(node: Any, platform: str) -> Iterator[Any]:
    """Yield a jaxpr and all those within it, but for the forms that are not this platform's."""
    if isinstance(node, tuple | list):
        for item in node:
            yield from programs_within(item, platform)
    elif hasattr(node, "eqns"):
        yield node
        for equation in node.eqns:
            inner = list(equation.params.values())
            if forms := equation.params.get("branches_platforms"):
                fits = [names is None or platform in names for names in forms]
                inner = equation.params["branches"][fits.index(True)] if any(fits) else []
            yield from programs_within(inner, platform)


def stored_bytes(jaxpr: Any, platform: str) -> int:
    """Guess a program's memory without compiling it: add up the arrays that it will store."""
    stored = dict(enumerate(atom.aval for atom in getattr(jaxpr, "jaxpr", jaxpr).outvars))
    for program in programs_within(jaxpr, platform):
        for equation in program.eqns:
            name = equation.primitive.name
            atoms = equation.invars * name.startswith(_READ_WHOLE)
            atoms += equation.outvars * name.startswith(_READ_WHOLE + _WRITTEN_WHOLE)
            stored |= {id(atom): atom.aval for atom in atoms}
    return sum(
        math.prod(a.shape) * a.dtype.itemsize for a in stored.values() if hasattr(a, "dtype")
    )


def digest_of(constant: Any) -> str:
    is_key = isinstance(constant, jax.Array) and jax.dtypes.issubdtype(
        constant.dtype, jax.dtypes.prng_key
    )
    array = np.asarray(jax.random.key_data(constant) if is_key else constant)
    return hashlib.sha256(f"{array.dtype}{array.shape}".encode() + array.tobytes()).hexdigest()


def constants_of(jaxpr: Any) -> list[str]:
    """Digest the closed-over arrays and the literals of a jaxpr, and of all those within it."""
    found = []
    for program in programs_within(jaxpr, "cpu"):
        operands = [operand for equation in program.eqns for operand in equation.invars]
        atoms = [*operands, *getattr(program, "jaxpr", program).outvars]
        found += [*getattr(program, "consts", ()), *(a.val for a in atoms if hasattr(a, "val"))]
    return list(map(digest_of, found))


def structure(node: Any, seen: dict[int, Any]) -> Any:
    """Return a value that two jaxprs in this process share only if they compute the same.

    It takes far less time than their text. A Python callback may do anything, so a jaxpr with one
    equals no other. ``seen`` keeps the jaxprs that were met, for the next call.
    """
    if isinstance(node, tuple | list):
        return type(node), *(structure(item, seen) for item in node)
    if isinstance(node, np.ndarray | np.generic | jax.Array):
        return digest_of(node)
    if not hasattr(node, "eqns"):
        try:
            return hash(node), type(node), node
        except TypeError:
            return uuid.uuid4()
    if id(node) not in seen:
        jaxpr, numbers = getattr(node, "jaxpr", node), dict[Any, int]()

        def atoms(some: Any) -> Hashable:
            return tuple(
                (
                    a.aval,
                    digest_of(a.val) if hasattr(a, "val") else numbers.setdefault(a, len(numbers)),
                )
                for a in some
            )

        parts = [atoms([*jaxpr.constvars, *jaxpr.invars])]
        parts += map(digest_of, getattr(node, "consts", ()))
        for step in jaxpr.eqns:
            operation = uuid.uuid4() if "callback" in step.primitive.name else step.primitive
            options = [
                (name, getattr(value, "debug_info", None) if name in _DERIVATIVE_RULES else value)
                for name, value in step.params.items()
            ]
            parts.append(
                (
                    operation,
                    structure([step.ctx, *options], seen),
                    atoms(step.invars),
                    atoms(step.outvars),
                )
            )
        # A frozen set computes its hash only once.
        seen[id(node)] = node, frozenset([(*parts, atoms(jaxpr.outvars))])
    return seen[id(node)][1]
