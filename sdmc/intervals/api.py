"""The public bootstrap."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sdmc.choices import IntervalMethod, NanPolicy, values_of
from sdmc.core import validation
from sdmc.core.columns import ColumnLike
from sdmc.core.display.docstrings import with_shared_text
from sdmc.core.display.result import announced
from sdmc.core.display.words import listed
from sdmc.core.errors import InputError
from sdmc.core.frames import takes_columns
from sdmc.inference.interfaces import replicate_count
from sdmc.intervals import plan, procedure
from sdmc.intervals.inputs import BootstrapInputs, read_columns
from sdmc.intervals.kernel.statistic import IGNORES_WEIGHTS
from sdmc.intervals.procedure import BootstrapFinding
from sdmc.intervals.result import BootstrapResult
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.imputed import Imputed
from sdmc.sampling.survey import Survey, with_survey


@takes_columns
@with_shared_text
def bootstrap(
    statistic: Callable[..., Any],
    *columns: ArrayLike | Imputed,
    data: Any = None,
    method: IntervalMethod = "t",
    design: Survey | None = None,
    weights: ArrayLike | None = None,
    cluster: ColumnLike = None,
    strata: ColumnLike = None,
    replicate_weights: ColumnLike = None,
    replicate_type: str | None = None,
    fay_rho: float | None = None,
    replicate_scale: ColumnLike = None,
    block_length: float | Literal["auto"] | None = None,
    resampling: str = "auto",
    n_resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: NanPolicy = "raise",
) -> BootstrapResult:
    """Give any statistic of weighted columns a standard error and a confidence interval.

    A resample multiplies the rows' weights, and the columns stay as they are. So one function
    serves under every design. No interval reaches its level on a small, skewed sample.

    Parameters
    ----------
    statistic : callable
        ``statistic(*columns, weights)`` returns a number or a vector. The weights are those given,
        or ones, and can be zero in a resample. A function in ``jax.numpy`` is compiled and
        differentiated. Any other runs in a plain loop, on NumPy arrays. Under a design, a
        resample's weights are not whole numbers.
    *columns : array_like or Imputed
        Columns or tables with one number of rows. They arrive in the order given, without any
        rows that have missing values or lie outside the design's domain.
    method : {"t", "bca", "percentile"}
        The bootstrap-t interval, which covers best; the bias-corrected and accelerated one; or the
        resamples' quantiles. The first two need the statistic's derivative, and become the third
        without it. Some designs give only Student's interval. A note says when either happens.
        Where a test would take the wild bootstrap, the jackknife runs here, which does not suit a
        quantile.
    %(weights)s
    %(design)s
    %(draws)s
    %(data)s

    Returns
    -------
    BootstrapResult
        The estimate, its standard error and interval, and for a vector a simultaneous band.

    Raises
    ------
    InputError
        If the statistic ignores its weights or fails on the sample, there are under five usable
        rows, the design cannot give a variance, or an option is invalid.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> x = np.random.default_rng(0).lognormal(size=200)
    >>> low, high = sdmc.bootstrap(lambda x, w: w @ x / w.sum(), x).confidence_interval
    >>> bool(low < x.mean() < high)
    True
    """
    validation.check_choice("method", method, values_of(IntervalMethod))
    settings = validation.read_resampling(n_resamples, alpha, seed)
    replicates = replicate_weights, replicate_type, fay_rho, replicate_scale
    given = DesignArguments(cluster, strata, *replicates, block_length, resampling)
    inputs = read_columns(columns, *with_survey(design, weights, given), nan_policy)
    found = procedure.run(statistic, inputs, method, settings)
    if not np.isfinite(found.bounds.estimate).all() and not inputs.weights.all():
        inputs = inputs.without_weightless()  # zero times the logarithm of zero is not a number
        found = procedure.run(statistic, inputs, method, settings)
    return announced(_result(found, inputs, method, settings))


def _entries(marked: Any) -> str:
    return "the statistic" if marked.all() else f"entry {listed(map(str, np.flatnonzero(marked)))}"


def _result(
    finding: BootstrapFinding, inputs: BootstrapInputs, asked: str, settings: validation.Resampling
) -> BootstrapResult:
    (found, shape, loop, rough, outside_lengths), scheme = (
        finding,
        inputs.rows.sampling.scheme.for_intervals(),
    )
    total = (replicate_count(scheme) or settings.n_resamples) * len(inputs.imputations)
    first_error = f" The first error was {loop.errors[0]}" if loop and loop.errors else ""
    if not (finite := np.isfinite(found.estimate)).all():
        raise InputError(f"In the sample itself, {_entries(~finite)} is not a finite number.")
    if total - found.failures < 2:
        raise InputError(f"Under two resamples gave a finite statistic.{first_error}")
    if not (varies := found.standard_error > 0).any():
        raise InputError(
            "The statistic is the same in every resample. Either the columns hardly vary, or it "
            f"ignores its weights. {IGNORES_WEIGHTS}"
        )

    method = plan.method_under(scheme, asked, len(inputs.imputations))
    notes, warnings = list[str](), list[str]()
    if method != asked:
        notes.append(f"This design gives a standard error only, and so no {asked!r} interval.")
    if dropped := procedure.dropped_rows_note(inputs):
        (warnings if len(inputs.rows.sample.complete) in outside_lengths else notes).append(dropped)
    if rough.any():
        warnings.append(
            f"This design uses the jackknife, but {_entries(rough)} is not smooth, as with a "
            "quantile. The jackknife is then inconsistent, and the interval can miss far too "
            "often. Use resampling='bootstrap', or replicate weights of another type."
        )
    if loop:
        notes.append("JAX cannot trace the statistic, so it ran in a plain loop.")
    if found.by_percentiles.any():
        lacking = _entries(found.by_percentiles)
        notes.append(f"As {lacking} has no usable derivative, it has the percentile interval.")
        method = "percentile" if found.by_percentiles[varies].all() else method
    if (unbounded := np.isinf(found.interval).any(axis=0)).any():
        warnings.append(
            f"In many resamples {_entries(unbounded)} has no variance, as with a rare event, so "
            "its interval is unbounded. method='bca' gives a bounded one."
        )
    if not varies.all():
        warnings.append(f"In every resample {_entries(~varies)} is the same, so it has no error.")
    if found.failures:
        warnings.append(
            f"{found.failures:,} of {total:,} resamples failed, and were left out. The intervals "
            f"can then be too narrow.{first_error}"
        )
    if method != "student" and settings.n_resamples + 1 < 2 / settings.alpha:
        needed = int(np.ceil(2 / settings.alpha)) - 1
        warnings.append(f"An interval at this level needs at least {needed} resamples.")

    def shaped(array: Any) -> Any:
        return array if shape else float(array[0])

    drawn = np.asarray(found.distribution)
    return BootstrapResult(
        _title="Bootstrap",
        method=method,
        alpha=settings.alpha,
        **inputs.rows.result_fields(notes, warnings),
        estimate=shaped(found.estimate),
        standard_error=shaped(found.standard_error),
        confidence_interval=(shaped(found.interval[0]), shaped(found.interval[1])),
        confidence_band=(shaped(found.band[0]), shaped(found.band[1])),
        distribution=drawn[~np.isnan(drawn[:, 0])].reshape(-1, *shape),
        failures=int(found.failures),
    )
