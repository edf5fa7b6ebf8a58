"""Read a traced program, which JAX calls a jaxpr."""

import math
from collections.abc import Iterator
from typing import Any

# XLA stores the results of these operations, and the arguments of the first kind. It fuses most
# other operations into their neighbours.
_READ_WHOLE = ("dot_general", "sort", "cum", "pallas_call", "top_k")
_WRITTEN_WHOLE = ("reduce", "scatter", "concatenate", "stack", "while", "scan")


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
    stored = dict(enumerate(jaxpr.out_avals))
    for program in programs_within(jaxpr, platform):
        for equation in program.eqns:
            name = equation.primitive.name
            atoms = equation.invars * name.startswith(_READ_WHOLE)
            atoms += equation.outvars * name.startswith(_READ_WHOLE + _WRITTEN_WHOLE)
            stored |= {id(atom): atom.aval for atom in atoms}
    return sum(
        math.prod(a.shape) * a.dtype.itemsize for a in stored.values() if hasattr(a, "dtype")
    )
