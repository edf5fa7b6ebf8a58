"""Identify a traced program, so that stored outcomes are reused only if it is unchanged."""

import hashlib
import uuid
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np


def program_text(traced: jax.stages.Traced) -> str:
    """Return a text that covers every setting, constant and helper that the outcomes depend on."""
    # Always describe the CPU's program, so that a machine without a GPU finds what GPU jobs stored.
    text = traced.lower(lowering_platforms=("cpu",)).as_text()
    # JAX may leave large constants out of the text, so add their hashes. JAX 0.10 usually prints
    # them all, and adding nothing then keeps the ids of existing stores.
    if "jax.const" in text or jax.__version_info__ >= (0, 11):
        text += "".join(map(_digest, _constants(traced.jaxpr)))
    if "callback" in text:  # the text does not show what a Python callback does, so never reuse
        text += uuid.uuid4().hex
    return text


def _constants(node: Any) -> Iterator[Any]:
    """Yield the closed-over arrays and the literals of a jaxpr, and of all those within it."""
    if isinstance(node, tuple | list):
        for item in node:
            yield from _constants(item)
    elif hasattr(node, "eqns"):
        yield from getattr(node, "consts", ())
        operands = [operand for equation in node.eqns for operand in equation.invars]
        outputs = getattr(node, "jaxpr", node).outvars
        yield from (atom.val for atom in [*operands, *outputs] if hasattr(atom, "val"))
        yield from _constants([list(equation.params.values()) for equation in node.eqns])


def _digest(constant: Any) -> str:
    is_key = isinstance(constant, jax.Array) and jax.dtypes.issubdtype(
        constant.dtype, jax.dtypes.prng_key
    )
    array = np.asarray(jax.random.key_data(constant) if is_key else constant)
    return hashlib.sha256(f"{array.dtype}{array.shape}".encode() + array.tobytes()).hexdigest()
