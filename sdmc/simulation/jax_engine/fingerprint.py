"""A text that changes whenever what a traced program computes does."""

import hashlib
import uuid
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np


def program_text(traced: Any) -> str:
    """Cover every setting, constant and helper that the program's outcomes depend on."""
    # Lowered for the CPU on any device, so that a login node finds what GPU jobs stored.
    text = traced.lower(lowering_platforms=("cpu",)).as_text()
    # JAX may leave closed-over arrays out of the text. Where 0.10 has printed them all, adding
    # nothing keeps the ids that stores already have.
    if "jax.const" in text or jax.__version_info__ >= (0, 11):
        text += "".join(map(_digest, _constants(traced.jaxpr)))
    if "callback" in text:  # what the host computes is not in the text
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
