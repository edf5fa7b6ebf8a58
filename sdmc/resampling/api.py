"""The public test by resampling under the null hypothesis."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdmc.choices import Alternative
from sdmc.core import remarks, validation
from sdmc.core.columns import ColumnLike, as_matrix, label
from sdmc.core.decision import at_most
from sdmc.core.display.docstrings import with_shared_text
from sdmc.core.display.result import announced
from sdmc.core.display.words import counted, listed
from sdmc.core.errors import InputError
from sdmc.core.frames import takes_columns
from sdmc.resampling import kernel, procedure
from sdmc.resampling.pvalues import adjusted_pvalues, never_moves
from sdmc.resampling.ready_made import Null
from sdmc.resampling.result import ResamplingResult


@takes_columns
@with_shared_text
def resampling_test(
    statistic: Callable[..., Any],
    *columns: ArrayLike,
    null: Callable[..., Any],
    alternative: Alternative = "greater",
    double: bool = False,
    data: Any = None,
    n_resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
) -> ResamplingResult:
    """Compare a statistic with its values in samples that are drawn under the null hypothesis.

    If a ready-made null has no more distinct draws than ``n_resamples``, each is taken once.

    Parameters
    ----------
    statistic : callable
        ``statistic(*columns)`` returns a number, or a vector of statistics on one scale. A function
        in ``jax.numpy`` is compiled. Any other runs in a plain loop, on NumPy arrays.
    *columns : array_like
        Columns or tables of numbers, with no missing value. Their rows stay in the order given.
    null : callable
        One from `sdmc.nulls`, or any ``null(key, *columns)`` that returns new columns. If JAX
        cannot trace it, it gets a `numpy.random.Generator` for the key.
    alternative : {"greater", "less", "two-sided", "symmetric"}
        Which values count against the null: large ones; small ones; either, with twice the smaller
        tail's p-value; or those that are large in absolute value.
    double : bool
        Whether to correct the p-value by the fast double bootstrap (Davidson and MacKinnon 2007),
        which resamples each resample once. It never enumerates.
    %(data)s
    %(n_resamples)s
    %(alpha)s
    %(seed)s

    Returns
    -------
    ResamplingResult
        The p-value and the decision, and for a vector the step-down p-values.

    Raises
    ------
    InputError
        If the null ignores its key, changes a column's shape or never moves the statistic; a
        function fails on the sample; or the labels or the fit do not suit the first column.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
    >>> no_slope = sdmc.nulls.wild(lambda y, x: 0 * y + y.mean(), cluster=np.arange(100) // 5)
    >>> sdmc.resampling_test(lambda y, x: (x - x.mean()) @ y, x + noise, x, null=no_slope).reject
    True
    """
    settings = validation.read_resampling(n_resamples, alpha, seed)
    given = {f"column {number}": column for number, column in enumerate(columns, start=1)}
    values = [_read_column(name, column) for name, column in given.items()]
    kernel.check_options(statistic, null, values, alternative, double)
    if isinstance(null, Null):
        null = null if data is None else null.with_labels_from(data)
        given |= {"cluster": null.cluster, "strata": null.strata}
    found = procedure.run(statistic, values, null, double, settings)

    value, resampled, exact = found.statistic.ravel(), found.resampled, found.exact
    total, failures = len(resampled), int(np.isnan(resampled).any(axis=(1, 2)).sum())
    first_error = f" The first error was {found.errors[0]}" if found.errors else ""
    if failures == total:
        raise InputError(f"The statistic is not a number in any resample.{first_error}")
    still = never_moves(value, resampled[:, 0]) & (exact or total >= kernel.ENOUGH_TO_MOVE)
    if still.all():
        raise InputError(kernel.NEVER_MOVES)
    real = np.ones(total, bool)
    pvalues = adjusted_pvalues(value, resampled, real, exact, alternative)

    notes, warnings = [], remarks.order_warnings(given)
    if found.untraced:
        notes.append(f"JAX cannot trace the {listed(found.untraced)}, so this ran in a plain loop.")
    if still.any():
        warnings.append(f"The null never moves entry {listed(map(str, np.flatnonzero(still)))}.")
    if failures:
        warnings.append(
            f"In {counted(failures, 'resample')} of {total:,} the statistic is not a number. Those "
            f"count against rejecting.{first_error}"
        )
    least = _least_pvalue(resampled, exact, alternative)
    if not at_most(least, settings.alpha):
        remedy = "Use more resamples."
        if exact:
            remedy = "For a wild bootstrap of few clusters, use weights='webb'."
        warnings.append(
            f"With {total:,} {'distinct draws' if exact else 'resamples'} no p-value can be below "
            f"{least:.3g}, so the test cannot reject at the level {settings.alpha:g}. {remedy}"
        )
    is_vector = found.statistic.ndim == 1
    result = ResamplingResult(
        _title="Resampling test",
        method=found.in_words,
        rows_used=len(values[0]),
        rows_dropped=0,
        notes=tuple(notes),
        warnings=tuple(warnings),
        statistic=value if is_vector else float(value[0]),
        pvalue=float(pvalues.min()),
        reject=bool(at_most(pvalues.min(), settings.alpha)),
        adjusted_pvalues=pvalues if is_vector else None,
        distribution=resampled[:, 0].reshape(total, *found.statistic.shape),
        exact=exact,
        failures=failures,
        alternative=alternative,
        double=bool(double),
        alpha=settings.alpha,
    )
    return announced(result)


def _read_column(name: str, given: ColumnLike) -> np.ndarray:
    """Whole numbers and booleans keep their type, as a statistic may index with them."""
    if np.ndim(raw := np.asarray(given)) not in (1, 2) or not raw.size:
        as_matrix(name, given)  # which names the cause
        raise InputError(f"{name} is empty.")
    values = as_matrix(name, given).reshape(raw.shape)
    if (missing := np.isnan(values).reshape(len(raw), -1).any(axis=1)).any():
        raise InputError(
            f"{label(given, name)} has missing values in {counted(missing.sum(), 'row')}, first at "
            f"position {missing.argmax()}. Remove those rows from all the columns and labels."
        )
    kinds = {"b": bool, "i": np.int64, "u": np.int64}
    return np.array(raw, kinds[raw.dtype.kind]) if raw.dtype.kind in kinds else values


def _least_pvalue(resampled: np.ndarray, exact: bool, alternative: str) -> float:
    """Among enumerated draws, it is the p-value of the most extreme one."""
    if not exact:
        return (1 + (alternative == "two-sided")) / (1 + len(resampled))
    extremes = [end(resampled[:, 0], axis=0) for end in (np.fmin.reduce, np.fmax.reduce)]
    real = np.ones(len(resampled), bool)
    return min(adjusted_pvalues(end, resampled, real, True, alternative).min() for end in extremes)
