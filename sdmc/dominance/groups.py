"""Dominance between every two of several groups."""

import math
from collections.abc import Callable, Iterator
from itertools import permutations
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sdmc.compiler.padding import padded_size
from sdmc.core import columns, remarks, validation
from sdmc.core.decision import at_most
from sdmc.core.errors import InputError
from sdmc.core.execution import progress_bar
from sdmc.core.result import announced
from sdmc.dominance import kernel, procedure
from sdmc.dominance.api import read_data, read_settings
from sdmc.dominance.conclusions import Data, result_of
from sdmc.dominance.group_inputs import GroupedRows, read_groups
from sdmc.dominance.group_result import GroupComparison
from sdmc.dominance.inputs import read_inner_interval, read_interval
from sdmc.dominance.procedure import Settings
from sdmc.dominance.result import DominanceResult, describe_design
from sdmc.dominance.surveys import DesignArguments

Pair = tuple[int, int]  # of groups' numbers


def compare_groups(
    values: ArrayLike,
    by: Any,
    *,
    order: int = 1,
    interval: tuple[float, float] | None = None,
    method: Literal["lsw", "as", "bd", "dh", "ks"] = "lsw",
    tilt: bool = True,
    establish: bool = False,
    critical: Literal["normal", "bootstrap"] = "normal",
    weights: ArrayLike | None = None,
    cluster: Any = None,
    strata: Any = None,
    replicate_weights: Any = None,
    replicate_type: str | None = None,
    fay_rho: float | None = None,
    replicate_scale: float | None = None,
    block_length: float | Literal["auto"] | None = None,
    n_resamples: int | None = None,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: Literal["raise", "omit"] = "raise",
) -> GroupComparison:
    """Test, for every ordered pair of groups, that the first dominates the second.

    The p-values are adjusted by Holm's (1979) method, so that the chance of any false rejection is
    at most ``alpha``.

    Parameters
    ----------
    values, by : array_like
        Each row's value and its group. There may be 2 to 30 groups.
    establish : bool
        Run `nondominance_test`, with ``critical``, in place of `dominance_test`.
    weights, cluster, strata, replicate_weights : array_like, optional
        With an entry for each row. The design takes in all the rows, whichever two are compared.
    n_resamples : int, optional
        The default is 999, or as many more as an adjusted p-value needs to reach ``alpha``.
    order, interval, method, tilt, alpha, seed, nan_policy
        As in `dominance_test`, and so are the other arguments of the design.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> pay = np.random.default_rng(0).lognormal(np.repeat([0, 1, 2], 100))
    >>> sdmc.compare_groups(pay, np.repeat(["low", "mid", "high"], 100)).ahead
    (('high', 'low'), ('high', 'mid'), ('mid', 'low'))
    """
    design = DesignArguments(
        cluster, strata, replicate_weights, replicate_type, fay_rho, replicate_scale, block_length
    )
    establish = validation.check_flag("establish", establish)
    test = kernel.name_of_establishing(critical) if establish else kernel.name_of_test(method, tilt)
    groups, member = read_groups(by, nan_policy)
    pairs = list(permutations(range(len(groups)), 2))
    needed = math.ceil(len(pairs) / validation.check_number("alpha", alpha, 0, 1) - 1e-9) - 1
    if n_resamples is None:
        n_resamples = 999 if test == "kps" else needed // 1000 * 1000 + 999
    settings = read_settings(test, order, n_resamples, alpha, seed)
    rows = GroupedRows(values, member, weights, design, order, nan_policy)

    table, remarked = [], {}
    for (i, j), result in _test_pairs(rows, groups, pairs, interval, settings, nan_policy):
        table.append((groups[i], groups[j], result.statistic, result.pvalue))
        remarked[i, j] = result.warnings
    frame = pd.DataFrame(table, columns=["x", "y", "statistic", "pvalue"])
    frame["adjusted_pvalue"] = holm(frame["pvalue"].to_numpy())
    frame["reject"] = at_most(frame["adjusted_pvalue"], settings.alpha)

    warnings = rows.warnings + _each_once(remarked, groups)
    if test != "kps" and settings.n_resamples < needed:
        warnings.append(
            f"With {settings.n_resamples:,} resamples and {len(pairs):,} tests, no adjusted "
            f"p-value can reach {alpha:g}. Use at least {needed:,} resamples."
        )
    dropped = len(member) - int(rows.used.sum())
    comparison = GroupComparison(
        _title=f"Stochastic dominance of {len(groups)} groups: {kernel.method_of(test).title}",
        method=test.removesuffix("_el"),
        rows_used=len(member) - dropped,
        rows_dropped=dropped,
        notes=tuple(
            remarks.column_notes({"values": values, "by": by, "weights": weights}, dropped)
        ),
        warnings=tuple(warnings),
        groups=tuple(groups),
        order=settings.order,
        interval=None if interval is None else result.interval,
        establish=establish,
        alpha=settings.alpha,
        n_resamples=settings.n_resamples,
        design=result.design,
        table=frame,
        _names=(columns.label(values, "values"), columns.label(by, "group")),
        _design=result.design if result.block_length else describe_design(result),
    )
    return announced(comparison)


def _test_pairs(
    rows: GroupedRows,
    groups: list[Any],
    pairs: list[Pair],
    interval: Any,
    settings: Settings,
    nan_policy: str,
) -> Iterator[tuple[Pair, DominanceResult]]:
    def read(i: int, j: int) -> tuple[Data, tuple[float, float]]:
        try:
            data = read_data(*rows.of_pair(i, j, groups), settings.order, nan_policy)
            if settings.test in kernel.ESTABLISHING:
                return data, read_inner_interval(interval, data.names, *data.columns)
            return data, read_interval(interval, *data.columns)
        except InputError as error:
            raise InputError(f"Comparing {groups[i]!r} with {groups[j]!r}: {error}") from None

    for i in range(1, len(groups)):  # so that most mistakes show before any wait
        read(i - 1, i)
    size_for = _shared_sizes(np.bincount(rows.member[rows.used]))
    with progress_bar(len(pairs), "pairs", delay=3, leave=False) as bar:
        for pair in pairs:
            data, ends = read(*pair)
            finding = procedure.run(data.samples, data.survey.design, ends, settings, size_for)
            yield pair, result_of(data, ends, settings, finding)
            bar.update()


def holm(pvalues: np.ndarray) -> np.ndarray:
    order, adjusted = np.argsort(pvalues, kind="stable"), np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(adjusted, 1)


def _shared_sizes(sizes: np.ndarray) -> Callable[[int], int]:
    """Pad every group to the largest, for one shared program, unless that wastes too much."""
    large = padded_size(int(sizes.max()))
    small = padded_size(int(sizes[sizes <= large / 4].max(initial=1)))
    wasted = np.sum(sizes <= small) * (large - small) * len(sizes)
    return lambda size: small if size <= small and wasted > 2_000_000 else large


def _each_once(warnings: dict[Pair, tuple[str, ...]], groups: list[Any]) -> list[str]:
    """Give each of the pairs' warnings once, and say whom it concerns unless that is all."""
    concerned: dict[str, list[Pair]] = {}
    for pair, texts in warnings.items():
        for text in texts:
            concerned.setdefault(text, []).append(pair)

    def naming(among: list[Pair]) -> str:
        more = f" and {len(among) - 1:,} more pair(s)" if len(among) > 1 else ""
        return f"For {groups[among[0][0]]} against {groups[among[0][1]]}{more}"

    return [
        text if len(among) == len(warnings) else f"{naming(among)}: {text}"
        for text, among in concerned.items()
    ]
