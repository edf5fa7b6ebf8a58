"""Run the test on the user's data: compiled if JAX can trace the functions, and else in a loop."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmc.compiler.programs import compiled
from sdmc.compiler.retracing import TracedFunction, traced_function
from sdmc.core.errors import InputError, is_out_of_memory
from sdmc.core.execution import progress_bar
from sdmc.core.validation import Resampling
from sdmc.inference.runner import Runner, on_host, require_memory
from sdmc.resampling import kernel
from sdmc.resampling.ready_made import Null

_VALUES_AT_ONCE = 2**18  # more would leave the processor's cache


def _call(function: TracedFunction, constants: list[Any], arguments: Sequence[Any]) -> Any:
    return function(constants, *arguments)


def _resampled(
    key: Array,
    numbers: Array,
    exact: bool,
    levels: int,
    functions: tuple[TracedFunction | None, ...],
    constants: list[Any],
    data: Any,
) -> Array:
    bound = [f and partial(f, of_f) for f, of_f in zip(functions, constants, strict=True)]
    return kernel.resampled(key, numbers, exact, levels, *bound, *data)  # type: ignore[arg-type]


_compiled_call = compiled(_call, "function", hot=False)
_compiled_resampled = compiled(_resampled, "exact", "levels", "functions")
_random_parts = compiled(kernel.random_parts, "exact", "levels")


class _Function:
    """One of the user's functions, with its trace if JAX can make one."""

    def __init__(self, name: str, function: Callable[..., Any], *example: Any) -> None:
        self.name, self.plain = name, function
        self.traced: TracedFunction | None = None
        self.constants: list[Any] = []
        try:
            self.traced, self.constants = traced_function(function, *example)
        except InputError:
            raise
        except Exception:  # a library that is handed a traced array may raise anything
            pass

    def __call__(self, *arguments: Any) -> Any:
        if self.traced is not None:
            return jax.device_get(_compiled_call(self.traced, self.constants, arguments))
        # Copies, because the function may change its arguments.
        return self.plain(*(a.copy() if isinstance(a, np.ndarray) else a for a in arguments))

    def on_sample(self, *arguments: Any) -> Any:
        try:
            return self(*arguments)
        except Exception as error:
            if isinstance(error, InputError) or is_out_of_memory(error):
                raise
            raise InputError(
                f"The {self.name} fails on the sample itself, with {type(error).__name__}: {error}"
            ) from error


class Found(NamedTuple):
    statistic: np.ndarray
    resampled: np.ndarray  # (resamples, 1 or 2 levels, K)
    exact: bool
    in_words: str
    untraced: list[str]  # the names of the functions that made it a plain loop
    errors: list[str]


def run(
    function: Callable[..., Any],
    columns: Sequence[np.ndarray],
    null: Any,
    double: bool,
    settings: Resampling,
) -> Found:
    def as_floats(*given: Any) -> Any:
        xp = jnp if isinstance(given[0], Array) else np
        return kernel.checked_statistic(xp.asarray(function(*given), float))

    with on_host(settings) as runner:
        draws, fitted, example, in_words = None, None, columns, "the null that was given"
        if isinstance(null, Null):
            draws = null.draws_for(columns[0])
            columns = example = [columns[0].astype(float), *columns[1:]] if null.fit else columns
            model, in_words = _Function("fit", null.fitted, *columns), null.in_words(draws)
            fitted = model.on_sample(*columns) if null.fit else None
            if fitted is not None and not np.isfinite(fitted).all():
                raise InputError("fit gives values that are not finite, on the sample itself.")
        else:
            model = _own_null(null, runner.key, columns)
            example = model.on_sample(runner.key, *columns)
        value = (statistic := _Function("statistic", as_floats, *columns)).on_sample(*columns)
        if np.isnan(value).any():
            raise InputError("The statistic is not a number in the sample itself.")
        if [column.dtype for column in example] != [column.dtype for column in columns]:
            statistic = _Function("statistic", as_floats, *example)

        exact = draws is not None and not double and bool(draws.count <= settings.n_resamples)
        runner = replace(runner, n_resamples=int(draws.count)) if draws and exact else runner
        needed = [statistic, *[model] * (double or draws is None)]
        limit = max(1, min(256, _VALUES_AT_ONCE // columns[0].size))
        errors, levels = list[str](), 1 + double
        if untraced := [part.name for part in needed if part.traced is None]:
            given = statistic, model, draws, columns, fitted
            values = _plain_loop(runner, limit, exact, (levels, value.size), given, errors)
        else:
            functions = statistic.traced, model.traced if model in needed else None
            data = [statistic.constants, model.constants], (draws, columns, fitted)
            values = runner.collect(
                _compiled_resampled, limit, exact, levels, functions, *jax.device_put(data)
            )
    return Found(value, values, exact, in_words, untraced, errors)


def _own_null(null: Callable[..., Any], key: Array, columns: Sequence[np.ndarray]) -> _Function:
    """A null that JAX cannot trace gets a NumPy generator, unless it needs JAX's key."""

    def with_key(key: Array, *given: Any) -> Any:
        return kernel.checked_columns(null(key, *given), given)

    def with_generator(key: Array, *given: Any) -> Any:
        return with_key(np.random.default_rng(np.asarray(jax.random.key_data(key))), *given)  # type: ignore[arg-type]

    if (model := _Function("null", with_key, key, *columns)).traced is not None:
        kernel.check_uses_key(null, key, columns)
        return model

    def drawn(number: int) -> list[bytes]:
        return [
            np.asarray(c).tobytes()
            for c in model.on_sample(jax.random.fold_in(key, number), *columns)
        ]

    try:
        model.plain = lambda *given: tuple(map(np.asarray, with_generator(*given)))
        first = drawn(0)
    except InputError as error:
        model.plain = lambda *given: tuple(map(np.asarray, with_key(*given)))
        try:
            first = drawn(0)
        except InputError:
            raise error from error.__cause__
    if first != drawn(0) or all(first == drawn(n) for n in range(1, kernel.ENOUGH_TO_MOVE)):
        raise InputError(kernel.IGNORES_KEY)
    return model


def _plain_loop(
    runner: Runner, limit: int, exact: bool, shape: tuple[int, int], given: Any, errors: list[str]
) -> np.ndarray:
    """``given`` has the last arguments of `in_resample`. A resample that raises is NaN."""
    total, draws = runner.n_resamples, given[2]
    require_memory(total, shape[0] * shape[1])
    values = np.full((total, *shape), np.nan)
    with progress_bar(total, "resamples", always=True, delay=1, leave=False) as bar:
        for number in range(total):
            if number % limit == 0:
                parts = _random_parts(
                    runner.key, np.arange(number, number + limit), draws, exact, shape[0]
                )
                parts = parts if draws is None else jax.device_get(parts)
            try:
                found = kernel.in_resample([part[number % limit] for part in parts], *given)
                values[number] = np.reshape(found, shape)
            except InputError:
                raise
            except Exception as error:
                errors.append(f"{type(error).__name__}: {error}")
            bar.update()
    return values
