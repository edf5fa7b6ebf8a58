"""The steps that all three questions take, from two sorted columns to an answer."""

from typing import Any, NamedTuple

from jax import Array

from sdmc.compiler.programs import Compiled, compiled
from sdmc.compiler.types import Tree
from sdmc.inequality.kernel import almost, errors, lorenz, quantiles
from sdmc.inequality.kernel.distribution import Compared
from sdmc.inequality.kernel.errors import Errors, Influences
from sdmc.inference.interfaces import SmallSampleCorrection
from sdmc.inference.runner import Runner
from sdmc.inference.scheme import Scheme
from sdmc.inference.variance import freedom_of, variance_pass
from sdmc.sampling.rows import StackedRows


class Formulas(NamedTuple):
    """Those of one question. Resampling comes between the two."""

    influences: Compiled  # (data, options) -> Influences
    answer: Compiled  # (data, options, errors, alpha) -> what is found


LORENZ, QUANTILES, ALMOST = (
    Formulas(compiled(formulas.influences, hot=False), compiled(formulas.answer, hot=False))
    for formulas in (lorenz, quantiles, almost)
)


def run(runner: Runner, asked: Formulas, data: Compared, options: Tree, scheme: Scheme) -> Any:
    influences = runner.run(asked.influences, data, options)
    found = _errors(runner, influences, data.rows, scheme.for_intervals())
    return runner.run(asked.answer, data, options, found, runner.alpha)


def _errors(runner: Runner, influences: Influences, rows: StackedRows, scheme: Scheme) -> Errors:
    variances = if_independent = runner.run(_independent_variances, influences, rows)
    between = None
    if not scheme.rows_are_independent:
        variances, between = variance_pass(runner, _variance_part, rows, influences, scheme)
    draws = runner.collect(_resample, scheme.resamples_at_once(rows), influences, rows, scheme)
    widths = runner.run(_small_sample_correction, rows, scheme, variances, between)
    return Errors(variances, if_independent, draws, widths)


def small_sample_correction(
    rows: StackedRows, scheme: Scheme, variances: Array, between: Array | None
) -> SmallSampleCorrection:
    """The degrees of freedom are those of the differences, which are the variances' last line."""
    of_imputing = None if between is None else between[2]
    return scheme.small_sample_correction(rows, freedom_of(rows, scheme, variances[2], of_imputing))


_independent_variances = compiled(errors.independent_variances, hot=False)
_small_sample_correction = compiled(small_sample_correction, hot=False)
_variance_part = compiled(errors.variance_part)
_resample = compiled(errors.resample)
