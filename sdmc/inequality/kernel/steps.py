"""The steps that all three questions take, from two sorted columns to an answer."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sdmc.compiler.programs import Compiled, compiled
from sdmc.compiler.types import Tree
from sdmc.core.execution import Runner
from sdmc.inequality.kernel import errors
from sdmc.inequality.kernel.distribution import Compared
from sdmc.inequality.kernel.errors import Errors, Influences
from sdmc.sampling.designs import Design
from sdmc.sampling.imputed import combined_freedom
from sdmc.sampling.rows import StackedRows


class Halves(NamedTuple):
    """The two halves of a method. Resampling comes between them."""

    influences: Compiled  # (data, options) -> Influences
    answer: Compiled  # (data, options, errors, alpha) -> what the method finds


def compiled_halves(influences: Callable[..., Influences], answer: Callable[..., Tree]) -> Halves:
    return Halves(compiled(influences, hot=False), compiled(answer, hot=False))


def answered(
    runner: Runner,
    key: Array,
    asked: Halves,
    data: Compared,
    options: Tree,
    design: Design,
    n_resamples: int,
    alpha: float,
) -> Any:
    influences = runner.step(asked.influences)(data, options)
    found = _errors(runner, key, influences, data.rows, design.for_intervals(), n_resamples)
    return runner.step(asked.answer)(data, options, found, alpha)


def _errors(
    runner: Runner,
    key: Array,
    influences: Influences,
    rows: StackedRows,
    design: Design,
    n_resamples: int,
) -> Errors:
    limit = design.resamples_at_once(rows)

    def under(design: Design, draws: Any) -> Array:
        part = partial(runner.step(_variance_part), key, n_resamples, influences, rows, design)
        return runner.add_up(part, draws, limit)

    variances = if_independent = runner.step(_independent_variances)(influences, rows)
    if not design.rows_are_independent:
        variances = under(design, design.variance_draws(n_resamples))
    imputing = design.between_imputations()
    between = None if imputing is None else under(imputing, sum(rows.copies))
    draw = partial(runner.step(_resample), key, influences, rows, design)
    draws = runner.collect(draw, n_resamples, limit)
    widths = runner.step(_widening)(rows, design, variances, between)
    return Errors(variances, if_independent, draws, widths)


def widening(
    rows: StackedRows, design: Design, variances: Array, between: Array | None
) -> tuple[Array, Array]:
    """``between`` is the part of the variances that imputing causes, if any does."""
    freedom: Any = design.degrees_of_freedom(rows)
    if between is not None:
        share = between[2].sum() / jnp.maximum(variances[2].sum(), 1e-300)
        freedom = combined_freedom(freedom, share, rows.copies)
    return design.widening(rows, freedom)


_independent_variances = compiled(errors.independent_variances, hot=False)
_widening = compiled(widening, hot=False)
_variance_part = compiled(errors.variance_part)
_resample = compiled(errors.resample)
