"""The public comparison of several groups."""

from __future__ import annotations

import math
from typing import Any, Literal

from numpy.typing import ArrayLike

from sdmc.choices import DominanceMethod, GroupTest, NanPolicy, NondominanceCritical, values_of
from sdmc.core import validation
from sdmc.core.columns import ColumnLike
from sdmc.core.decision import at_most
from sdmc.core.display.docstrings import with_shared_text
from sdmc.core.display.result import announced
from sdmc.core.errors import InputError
from sdmc.core.frames import takes_columns
from sdmc.dominance.inputs import read_settings
from sdmc.dominance.options import dominance_variant, nondominance_variant
from sdmc.groups import pairs
from sdmc.groups.result import GroupComparison, PairTable
from sdmc.groups.rows import read_rows
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.imputed import Imputed
from sdmc.sampling.layouts import TableLayout
from sdmc.sampling.survey import Survey, with_survey


@takes_columns
@with_shared_text
def compare_groups(
    values: ArrayLike | Imputed,
    by: ColumnLike = None,
    *,
    test: GroupTest = "dominance",
    paired: bool | None = None,
    data: Any = None,
    id: ColumnLike = None,
    order: int = 1,
    interval: tuple[float, float] | None = None,
    method: DominanceMethod = "lsw",
    tilt: bool = True,
    establish: bool = False,
    critical: NondominanceCritical = "normal",
    correction: bool = True,
    design: Survey | None = None,
    separate: bool = False,
    weights: ArrayLike | None = None,
    cluster: ColumnLike = None,
    strata: ColumnLike = None,
    replicate_weights: ColumnLike = None,
    replicate_type: str | None = None,
    fay_rho: float | None = None,
    replicate_scale: ArrayLike | None = None,
    block_length: float | Literal["auto"] | None = None,
    resampling: str = "auto",
    n_resamples: int | None = None,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: NanPolicy = "raise",
) -> GroupComparison:
    """Test, for every ordered pair of groups, the null that the first dominates the second.

    Holm's (1979) adjustment holds the chance of any false rejection to ``alpha``. A group is
    *ahead* of another if the null that it dominates stands even without that adjustment, and the
    reverse is rejected. That supports dominance, but does not prove it; ``establish=True`` can.

    Parameters
    ----------
    values, by : array_like
        Each row's value, which may be `Imputed`, and its group. There may be 2 to 30 groups.
        Without ``by``, ``values`` is a table with a column for each group.
    test : {"dominance", "lorenz"}
        "lorenz" tests that the first group is no more unequal than the second, as `lorenz_test`
        does. ``interval`` then holds shares of the population.
    paired : bool
        True for a table whose rows are the same units in every column, such as returns by date.
    id : array_like, optional
        With ``by``: each row's unit, which pairs the groups' rows. Otherwise they are unpaired.
    %(data)s
    %(order)s
    interval : (float, float), optional
        The values for which dominance is claimed. The default is the range of each pair's data.
    %(dominance_method)s
    establish : bool
        Run `nondominance_test`, with ``critical``, in place of `dominance_test`. It needs an
        ``interval``.
    %(nondominance_critical)s
    %(weights)s
    %(design)s
    separate : bool
        True if the groups are separate surveys, such as countries or years. Equal cluster labels,
        and the same replicate, then have nothing to do with each other in different groups.
    n_resamples : int, optional
        The default is 999, or as many more as an adjusted p-value needs to reach ``alpha``.
    %(alpha)s
    %(seed)s
    %(nan_policy)s

    Returns
    -------
    GroupComparison
        Each pair's p-values, and which groups are ahead of which.

    Raises
    ------
    InputError
        If there are too few or too many groups, or a pair cannot be tested. The message names it.

    Notes
    -----
    The design takes in all the rows, whichever two groups are being compared.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> pay = np.random.default_rng(0).lognormal(np.repeat([0, 1, 2], 100))
    >>> sdmc.compare_groups(pay, np.repeat(["low", "mid", "high"], 100)).ahead
    (('high', 'low'), ('high', 'mid'), ('mid', 'low'))
    """
    replicates = replicate_weights, replicate_type, fay_rho, replicate_scale
    given = DesignArguments(cluster, strata, *replicates, block_length, resampling)
    establish = validation.check_flag("establish", establish)
    # Both are built, so that a mistaken option is refused whichever test it belongs to.
    refuting = dominance_variant(method, tilt)
    establishing = nondominance_variant(critical, correction)
    variant = establishing if establish else refuting
    is_lorenz = validation.check_choice("test", test, values_of(GroupTest)) == "lorenz"
    if is_lorenz and (establish or order != 1 or method != "lsw" or not tilt):
        raise InputError("test='lorenz' takes no order, method, tilt or establish.")
    weights, given = with_survey(design, weights, given)
    layout = TableLayout(paired, by=by, id=id, separate=separate)
    # As at order 2, Lorenz curves need distances between the values.
    rows = read_rows(values, layout, weights, given, 2 if is_lorenz else order, nan_policy)
    groups = rows.groups
    tests = len(groups) * (len(groups) - 1)
    needed = math.ceil(tests / validation.check_number("alpha", alpha, 0, 1) - 1e-9) - 1
    if n_resamples is None:
        n_resamples = 999 if variant.is_asymptotic else needed // 1000 * 1000 + 999
    settings = read_settings(variant, order, n_resamples, alpha, seed)

    table, noted, warned, designs, curves = [], {}, {}, {}, {}
    run: Any = pairs.by_lorenz if is_lorenz else pairs.by_dominance
    for (i, j), result in run(rows, interval, settings, nan_policy):
        table.append((groups[i], groups[j], result.statistic, result.pvalue))
        noted[i, j], warned[i, j] = result.notes, result.warnings
        designs[result.resampling] = result.design if result.block_length else result._design
        if is_lorenz:
            curves[i] = result.grid, result.curves[0]
    frame = PairTable(table, columns=["x", "y", "statistic", "pvalue"])
    frame["adjusted_pvalue"] = pairs.holm(frame["pvalue"].to_numpy())
    frame["reject"] = at_most(frame["adjusted_pvalue"], settings.draws.alpha)

    warnings = rows.warnings + pairs.each_once(warned, groups)
    if not variant.is_asymptotic and settings.draws.n_resamples < needed:
        warnings.append(
            f"With {settings.draws.n_resamples:,} resamples and {tests:,} tests, no adjusted "
            f"p-value can reach {alpha:g}. Use at least {needed:,} resamples."
        )
    if establish and (method != "lsw" or not tilt):
        warnings.append("establish=True has its own test, so method and tilt have no effect.")
    title = f"Stochastic dominance of {len(groups)} groups: {variant.formulas.title}"
    comparison = GroupComparison(
        _title=f"Lorenz dominance of {len(groups)} groups" if is_lorenz else title,
        method="lorenz" if is_lorenz else variant.method,
        rows_used=rows.rows_used,
        rows_dropped=rows.dropped,
        notes=(*rows.notes, *pairs.each_once(noted, groups)),
        warnings=tuple(warnings),
        groups=tuple(groups),
        paired=rows.paired,
        order=settings.order,
        interval=None if interval is None else result.interval,
        establish=establish,
        alpha=settings.draws.alpha,
        n_resamples=settings.draws.n_resamples,
        design=result.design,
        resampling=" and ".join(sorted(designs)),
        table=frame,
        _names=rows.names,
        _samples=tuple(curves.values() or map(rows.of_group, range(len(groups)))),
        _design="; for some pairs, ".join(designs.values()),
    )
    return announced(comparison)
