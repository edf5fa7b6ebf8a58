"""Bootstrap a person's statistic: compiled if JAX can trace it, and else in a plain loop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from sdmc.compiler.programs import compiled
from sdmc.core.draws import seed_key
from sdmc.core.errors import InputError
from sdmc.core.execution import computing, progress_bar
from sdmc.core.validation import Resampling
from sdmc.inference.runner import HostRunner
from sdmc.inference.scheme import Scheme
from sdmc.intervals import plan
from sdmc.intervals.inputs import BootstrapInputs
from sdmc.intervals.kernel.bounds import Bounds
from sdmc.intervals.kernel.resamples import Resampled, factors_of, weights_under
from sdmc.intervals.kernel.statistic import TracedStatistic, check_shape
from sdmc.sampling.rows import StackedRows

_WEIGHTS_AT_ONCE = 2**21


def resampled_weights(
    key: Array, weights: Array, rows: StackedRows, scheme: Scheme, numbers: Array
) -> Array:
    return weights_under(factors_of(key, rows, scheme, numbers), weights, scheme)


_resampled_weights = compiled(resampled_weights, hot=False)


@dataclass
class PlainLoop:
    """Evaluates a statistic that JAX cannot trace, with the weights that a traced one would get."""

    function: Callable[..., Any]
    shape: tuple[int, ...] = ()
    errors: list[str] = field(default_factory=list)

    def _value(self, columns: Sequence[np.ndarray], weights: np.ndarray) -> np.ndarray:
        # Copies, because the function may change its arguments.
        return np.asarray(self.function(*map(np.array, columns), np.array(weights)), float)

    def __call__(
        self,
        key: Array,
        columns: Sequence[Any],
        weights: Any,
        rows: StackedRows,
        scheme: Scheme,
        method: str,
        total: int,
    ) -> Resampled:
        try:
            estimate = self._value(columns, weights)
        except Exception as error:
            raise InputError(
                f"The statistic fails on the sample itself, with {type(error).__name__}: {error}. "
                "It is called with each column, and then with the weights."
            ) from error
        self.shape, size = estimate.shape, max(1, min(64, _WEIGHTS_AT_ONCE // len(weights)))
        check_shape(self.shape)
        values: Any = np.full((total, estimate.size), np.nan)
        with progress_bar(total, "resamples", always=True, delay=1, leave=False) as bar:
            for number in range(total):
                if number % size == 0:
                    numbers = np.arange(number, number + size)
                    drawn = np.asarray(_resampled_weights(key, weights, rows, scheme, numbers))
                try:
                    values[number] = self._value(columns, drawn[number % size])
                except Exception as error:
                    self.errors.append(f"{type(error).__name__}: {error}")
                bar.update()
        return Resampled(estimate.ravel(), None, values, None)  # type: ignore[arg-type]


class BootstrapFinding(NamedTuple):
    bounds: Bounds  # in NumPy
    shape: tuple[int, ...]
    loop: PlainLoop | None


def run(
    function: Callable[..., Any], inputs: BootstrapInputs, method: str, settings: Resampling
) -> BootstrapFinding:
    if not callable(function):
        raise InputError("The statistic comes first, and must be a function of the columns and w.")
    runner, loop, sampling = HostRunner(), None, inputs.rows.sampling
    with computing():
        try:
            statistic = TracedStatistic(function, inputs.imputations[0], inputs.weights)
            evaluate = plan.traced_evaluation(runner, statistic)
        except InputError:
            raise
        except Exception:  # a library that is handed a traced array may raise anything
            evaluate = loop = PlainLoop(function)
        key, weights = seed_key(settings.seed), inputs.weights

        def under(scheme: Scheme, method: str) -> Bounds:
            options = jax.device_put(scheme), method, *settings[:2]
            found = plan.run(runner, key, evaluate, inputs.imputations, weights, *options)
            return runner.fetch(found)

        found = under(sampling.scheme, method)
        if sampling.for_errors is not None:
            surveys_own = under(sampling.for_errors, "percentile")
            found = found._replace(standard_error=surveys_own.standard_error)
    return BootstrapFinding(found, loop.shape if loop else statistic.shape, loop)
