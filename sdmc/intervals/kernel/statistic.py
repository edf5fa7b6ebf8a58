"""The user's statistic, traced by JAX and cut in two: what the weights enter, and the rest.

The columns never move. So the rest, such as a sort, is done once for all the resamples.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Var

from sdmc.compiler.jaxprs import function_of, opened, shapes_of, structure
from sdmc.compiler.retracing import afresh
from sdmc.core.errors import InputError

IGNORES_WEIGHTS = (
    "Each resample changes only the weights, which are the statistic's last argument. Write it as "
    "in lambda x, w: (w * x).sum() / w.sum()."
)


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) > 1 or 0 in shape:
        raise InputError(f"The statistic must return a number or a vector, not the shape {shape}.")


class TracedStatistic:
    """Two of these are equal if they compute alike, so that they can share compiled programs."""

    def __init__(self, function: Callable[..., Any], columns: Sequence[Any], weights: Any) -> None:
        traced = jax.make_jaxpr(lambda *given: jnp.asarray(function(*given), float))
        with afresh():
            closed = traced(*columns, weights)
        self.constants, self.shape = closed.consts, closed.out_avals[0].shape
        check_shape(self.shape)
        whole = closed.jaxpr
        self._whole = opened(closed)

        *fixed_inputs, weights = self._whole.invars
        moving, before, after = {weights}, [], []
        for equation in whole.eqns:
            if moving.isdisjoint(_variables(equation.invars)):
                before.append(equation)
            else:
                after.append(equation)
                moving.update(equation.outvars)
        if moving.isdisjoint(_variables(whole.outvars)):
            raise InputError(f"The statistic ignores its weights. {IGNORES_WEIGHTS}")
        used = dict.fromkeys(v for equation in after for v in _variables(equation.invars))
        shared = [variable for variable in used if variable not in moving]
        self._before = self._whole.replace(invars=fixed_inputs, eqns=before, outvars=shared)
        self._after = self._whole.replace(invars=[*shared, weights], eqns=after)

    def prepare(self, constants: Sequence[Array], columns: Sequence[Array]) -> list[Array]:
        """Compute all that the weights do not enter."""
        return list(function_of(self._before)(*constants, *columns))

    def value(self, prepared: Sequence[Array], weights: Array) -> Array:
        """Return the statistic as a vector (K,)."""
        return jnp.ravel(function_of(self._after)(*prepared, weights)[0])

    def has_derivative(self) -> bool:
        *prepared, weights = shapes_of(self._after.invars)
        try:
            jax.eval_shape(jax.jacrev(self.value, 1), prepared, weights)
        except (ValueError, TypeError, NotImplementedError):  # as for a while loop
            return False
        return True

    @cached_property
    def _structure(self) -> Hashable:
        return structure(self._whole, {})

    def __hash__(self) -> int:
        return hash(self._structure)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TracedStatistic) and self._structure == other._structure


def _variables(atoms: Sequence[Any]) -> list[Var]:
    return [atom for atom in atoms if isinstance(atom, Var)]
