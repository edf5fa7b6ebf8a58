"""A statistic in the resamples of a null, and the whole test as a pure JAX function."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmc.choices import Alternative, values_of
from sdmc.compiler.jaxprs import depends_on
from sdmc.compiler.loops import if_needed, map_in_batches
from sdmc.core.decision import at_most
from sdmc.core.errors import InputError
from sdmc.core.measures import ALTERNATIVE, RESAMPLED, StoredOnly
from sdmc.core.outcome import Outcome
from sdmc.core.validation import check_choice, check_flag
from sdmc.inference.runner import Runner
from sdmc.resampling.draws import Draws
from sdmc.resampling.loops import drawn_once
from sdmc.resampling.pvalues import adjusted_pvalues, never_moves
from sdmc.resampling.ready_made import Null
from sdmc.sampling.designs import is_traced

Function = Callable[..., Any]

ENOUGH_TO_MOVE = 19  # with fewer resamples, a discrete statistic may stay the same by chance
_ARRAYS_PER_RESAMPLE = 4  # the new column, and a few that the statistic makes of it
NEVER_MOVES = (
    "The statistic is the same in every resample, so the null never moves it. A ready-made null "
    "draws only the first column again; check that the statistic takes that from its arguments."
)
IGNORES_KEY = (
    "The null ignores its key, so its resamples would all be the same, or could not be repeated. "
    "Draw from its first argument, as in null(key, *columns)."
)


def check_options(
    statistic: Any, null: Any, columns: Sequence[Any], alternative: str, double: bool
) -> None:
    check_choice("alternative", alternative, values_of(Alternative))
    check_flag("double", double)
    if not callable(statistic) or not columns:
        raise InputError(
            "Give a function and then its columns: resampling_test(statistic, y, ...)."
        )
    if not callable(null):
        raise InputError("null must come from sdmc.nulls, or be a function null(key, *columns).")
    shapes = [np.shape(column) for column in columns]
    if isinstance(null, Null) and (() in shapes or len({shape[0] for shape in shapes}) > 1):
        raise InputError(f"The columns must have the same length, but their shapes are {shapes}.")


def checked_statistic(value: Any) -> Any:
    if value.ndim > 1 or not value.size:
        raise InputError(
            f"The statistic must return a number or a vector, not the shape {value.shape}."
        )
    return value


def checked_columns(drawn: Any, columns: Sequence[Any]) -> tuple[Any, ...]:
    """A null of one column may return it alone."""
    drawn = tuple(drawn) if isinstance(drawn, tuple | list) else (drawn,)
    found, expected = ([np.shape(column) for column in group] for group in (drawn, columns))
    if found != expected:
        raise InputError(
            f"The null must return all the columns in their own shapes, {expected}, but it returns "
            f"{found}."
        )
    return drawn


def check_uses_key(null: Function, key: Array, columns: Sequence[Any]) -> None:
    traced = jax.make_jaxpr(lambda key, *given: checked_columns(null(key, *given), given))
    if not any(depends_on(traced(key, *columns), [True] + [False] * len(columns))):
        raise InputError(IGNORES_KEY)


def random_parts(
    key: Array, numbers: Array, draws: Draws | None, exact: Any, levels: int
) -> list[Array]:
    """Return these resamples' ``draws``, or else their keys, for each level of resampling."""
    if draws is not None and exact is True:
        return [draws.enumerated(numbers)]
    keys = [key, jax.random.fold_in(key, 1)][:levels]
    if draws is None:
        roots = [jax.random.fold_in(key, level) for level in range(levels)]
        return [jax.vmap(jax.random.fold_in, (None, 0))(root, numbers) for root in roots]
    parts = [drawn_once(draws.at_random(key, numbers)) for key in keys]
    if exact is not False:
        every = if_needed(exact, lambda draws, numbers: draws.enumerated(numbers), draws, numbers)
        return [jnp.where(exact, every, parts[0])]
    return parts


def in_resample(
    parts: Sequence[Any],
    statistic: Function,
    model: Function,
    draws: Draws | None,
    columns: Sequence[Any],
    fitted: Any,
) -> list[Any]:
    """Return T*, and with two ``parts`` T** from a resample of that resample.

    ``model`` is the fit that goes with the ``draws``, or else the user's own null.
    """
    values = []
    for level, part in enumerate(parts):
        if draws is None:
            columns = checked_columns(model(part, *columns), columns)
        else:
            fitted = model(*columns) if level else fitted
            columns = draws.new_column(part, columns[0], fitted), *columns[1:]
        values.append(statistic(*columns))
    return values


def resampled(
    key: Array,
    numbers: Array,
    exact: Any,
    levels: int,
    statistic: Function,
    model: Function,
    draws: Draws | None,
    *data: Any,
) -> Array:
    """Return `in_resample` for the resamples with these numbers: (numbers, levels, K)."""

    def one(parts: list[Array]) -> Array:
        return jnp.stack(in_resample(parts, statistic, model, draws, *data)).reshape(levels, -1)

    return jax.vmap(one)(random_parts(key, numbers, draws, exact, levels))


def run_test(
    runner: Runner,
    function: Function,
    given: Sequence[Any],
    null: Any,
    alternative: str,
    double: bool,
) -> Outcome:
    def statistic(*columns: Array) -> Array:
        return checked_statistic(jnp.asarray(function(*columns), float))

    key, total, columns = runner.key, runner.n_resamples, tuple(map(jnp.asarray, given))
    value, draws, fitted, model, count, unusable = (
        statistic(*columns),
        None,
        None,
        null,
        math.inf,
        False,
    )
    if isinstance(null, Null):
        draws = null.draws_for(given[0] if is_traced(given[0]) else np.asarray(given[0]))
        count, unusable = draws.count, null.is_unusable(draws, columns[0])
        model, fitted = null.fitted, null.fitted(*columns)
        if not depends_on(
            jax.make_jaxpr(statistic)(*columns), [True] + [False] * (len(columns) - 1)
        )[0]:
            raise InputError(NEVER_MOVES)
    else:
        check_uses_key(null, key, columns)
    # Whether the draws are few may depend on the data, which a trace does not yet know.
    exact = not double and (count <= total if is_traced(count) else bool(count <= total))
    numbers = jnp.arange(int(count) if exact is True else total)
    values = map_in_batches(
        lambda some: resampled(
            key, some, exact, 1 + double, statistic, model, draws, columns, fitted
        ),
        numbers,
        _ARRAYS_PER_RESAMPLE * columns[0].size,
    )
    used = jnp.where(exact, count, total).astype(int)
    real, first = numbers < used, values[:, 0]
    pvalues = adjusted_pvalues(value.ravel(), values, real, exact, alternative)
    failed = unusable | jnp.isnan(value).any() | jnp.isnan(first).all()
    failed |= (exact | (total >= ENOUGH_TO_MOVE)) & never_moves(value.ravel(), first).all()
    failed |= ~jnp.stack([jnp.isfinite(column).all() for column in columns]).all()
    # Warp speed needs a random resample, which the first of an enumeration is not.
    chosen = 0 if exact is False else exact * jax.random.randint(key, (), 0, used)
    pvalue = jnp.where(failed, jnp.nan, pvalues.min())
    outcome = {"statistic": value, "pvalue": pvalue, "reject": at_most(pvalue, runner.alpha)}
    outcome |= {"adjusted_pvalues": pvalues} if value.ndim else {}
    outcome |= {"failed": failed, RESAMPLED: first[chosen].reshape(value.shape)}
    outcome[StoredOnly("exact")] = jnp.asarray(exact)
    outcome[StoredOnly("failures")] = jnp.sum(jnp.isnan(values).any(axis=(1, 2)) & real)
    if side := values_of(Alternative).index(alternative):
        outcome[ALTERNATIVE] = jnp.full(value.shape, side)
    return outcome
