"""Bootstrap the user's statistic: compiled if JAX can trace it, and else in a plain loop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from sdmc.compiler.programs import compiled
from sdmc.core.errors import InputError
from sdmc.core.execution import progress_bar
from sdmc.core.validation import Resampling
from sdmc.inference.runner import Runner, on_host, require_memory
from sdmc.inference.scheme import Scheme
from sdmc.intervals import plan
from sdmc.intervals.inputs import BootstrapInputs
from sdmc.intervals.kernel.bounds import Bounds
from sdmc.intervals.kernel.resamples import Resampled, Weighted
from sdmc.intervals.kernel.statistic import TracedStatistic, check_shape

_WEIGHTS_AT_ONCE = 2**21


def resampled_weights(key: Array, numbers: Array, design: Weighted) -> Array:
    return design.under(
        design.bootstrap_weights(key, numbers) * design.sizes(key, numbers)[:, None]
    )


_resampled_weights = compiled(resampled_weights, hot=False)


@dataclass
class PlainLoop:
    """Evaluates a statistic that JAX cannot trace, with the weights that a traced one would get."""

    function: Callable[..., Any]
    advice: str = ""  # for an error on the sample itself
    shape: tuple[int, ...] = ()
    errors: list[str] = field(default_factory=list)

    def _value(self, columns: Sequence[np.ndarray], weights: np.ndarray) -> np.ndarray:
        # Copies, because the function may change its arguments.
        return np.asarray(self.function(*map(np.array, columns), np.array(weights)), float)

    def __call__(self, runner: Runner, columns: Any, design: Weighted, method: str) -> Resampled:
        weights, total = design.given_weights, runner.n_resamples
        try:
            estimate = self._value(columns, weights)
        except Exception as error:
            raise InputError(
                f"The statistic fails on the sample itself, with {type(error).__name__}: {error}. "
                f"It is called with each column, and then with the weights. {self.advice}".strip()
            ) from error
        self.shape, size = estimate.shape, max(1, min(64, _WEIGHTS_AT_ONCE // len(weights)))
        check_shape(self.shape)
        require_memory(total, estimate.size)
        values: Any = np.full((total, estimate.size), np.nan)
        with progress_bar(total, "resamples", always=True, delay=1, leave=False) as bar:
            for number in range(total):
                if number % size == 0:
                    numbers = np.arange(number, number + size)
                    drawn = np.asarray(_resampled_weights(runner.key, numbers, design))
                try:
                    values[number] = self._value(columns, drawn[number % size])
                except Exception as error:
                    self.errors.append(f"{type(error).__name__}: {error}")
                bar.update()
        return Resampled(estimate.ravel(), None, values, None)


class BootstrapFinding(NamedTuple):
    bounds: Bounds  # in NumPy
    shape: tuple[int, ...]
    loop: PlainLoop | None
    rough: np.ndarray  # marks the entries that a jackknife ran on, although they are not smooth
    outside_lengths: set[int]  # of the arrays that a traced statistic reads from outside


def dropped_rows_note(inputs: BootstrapInputs) -> str:
    seen, given = len(inputs.weights), len(inputs.rows.sample.complete)
    return (seen < given) * (
        f"The statistic gets {seen:,} of the {given:,} rows, so an array that it reads from "
        "outside no longer fits. Pass each such array as a column."
    )


def run(
    function: Callable[..., Any], inputs: BootstrapInputs, method: str, settings: Resampling
) -> BootstrapFinding:
    if not callable(function):
        raise InputError("The statistic comes first, and must be a function of the columns and w.")
    loop, sampling = None, inputs.rows.sampling
    with on_host(settings) as runner:
        try:
            statistic = TracedStatistic(function, inputs.imputations[0], inputs.weights)
            evaluate = plan.traced_evaluation(statistic)
        except InputError:
            raise
        except Exception:  # a library that is handed a traced array may raise anything
            evaluate = loop = PlainLoop(function, dropped_rows_note(inputs))

        def under(scheme: Scheme, method: str) -> Bounds:
            design = jax.device_put(inputs.design(scheme))
            return runner.fetch(plan.run(runner, evaluate, inputs.imputations, design, method))

        found = under(sampling.scheme, method)
        if sampling.for_errors is not None:
            surveys_own = under(sampling.for_errors, "percentile")
            found = found._replace(standard_error=surveys_own.standard_error)
        rough = np.zeros(len(found.estimate), bool)
        if sampling.is_jackknife:
            checking = (
                PlainLoop(function) if loop else evaluate
            )  # its errors are not the resamples'
            given = inputs.imputations[0], inputs.design(sampling.scheme), found.standard_error
            rough = plan.rough_entries(runner, checking, *given)
    if loop:
        return BootstrapFinding(found, loop.shape, loop, rough, set())
    lengths = {length for array in statistic.constants for length in np.shape(array)}
    return BootstrapFinding(found, statistic.shape, None, rough, lengths)
