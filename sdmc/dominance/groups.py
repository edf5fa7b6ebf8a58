"""Test every ordered pair among several groups, and adjust the p-values for their number."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from sdmc.compiler.padding import padded_size
from sdmc.core import columns, remarks
from sdmc.core.columns import ColumnLike, Mask
from sdmc.core.display.words import counted
from sdmc.core.errors import InputError
from sdmc.core.execution import progress_bar
from sdmc.core.frames import as_labels
from sdmc.core.validation import check_interval
from sdmc.dominance import procedure
from sdmc.dominance.conclusions import result_of
from sdmc.dominance.inputs import Settings, read_interval
from sdmc.dominance.result import DominanceResult
from sdmc.inference.shared_draws import SharedDraws
from sdmc.inference.two_samples import TwoSampleInputs, read_two_samples
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.imputed import Imputed, as_rows, copies_in, refuse_partly_missing, unwrapped
from sdmc.sampling.reading.samples import without_rounding
from sdmc.sampling.survey import kept_apart, own_survey

Pair = tuple[int, int]  # of groups' numbers


class GroupedRows:
    """All the groups' rows, from which each pair's samples and design are cut."""

    def __init__(
        self,
        values: ColumnLike,
        member: np.ndarray,
        weights: ColumnLike,
        design: DesignArguments,
        order: int,
        nan_policy: str,
        separate: bool,
    ) -> None:
        given = {"values": unwrapped(values), "weights": weights}
        table = {
            "values": columns.as_matrix("values", values.columns)
            if isinstance(values, Imputed)
            else columns.as_vector("values", columns.as_ordered("values", values, order == 1)),
            "by": np.zeros(len(member)),
            "weights": np.ones(len(member))
            if weights is None
            else without_rounding(columns.as_vector("weights", weights)),
        }
        refuse_partly_missing("values", table["values"], design.domain)
        complete = columns.complete_rows(table, nan_policy, domain=design.domain)
        self.member, self.values, self.weights = member, table["values"], table["weights"]
        self.domain = np.ones(len(member), bool) if design.domain is None else design.domain
        self.used = complete & (member >= 0) & (self.weights != 0)
        columns.require_rows("values", int(self.used.sum()), 1)
        columns.require_variation(columns.named("values", values), self.values[self.used].ravel())
        self.per_row: dict[str, ColumnLike] = {}
        for role, own in design.per_row().items():
            given[role] = own
            if np.ndim(own) == 0 or len(own) != len(member):
                raise InputError(f"{role} must have an entry for each of the {len(member):,} rows.")
            read = as_labels if role in ("cluster", "strata") else np.asarray
            self.per_row[role] = own if isinstance(own, pd.DataFrame) else read(own)
        self.design, self.separate = design._replace(domain=None, **self.per_row), separate
        self.warnings = remarks.order_warnings(given)

    def of_pair(
        self, i: int, j: int, groups: list[Hashable]
    ) -> tuple[ColumnLike, ColumnLike, bool, ColumnLike, DesignArguments]:
        """Return the first five arguments of `read_two_samples`, for groups i and j.

        With cluster labels, the other groups' rows join x outside its domain, so that they stay in
        the design.
        """
        of_x, of_y = self.member == i, self.member == j
        parts = (~of_y if self.design.has_labels and not self.separate else of_x), of_y
        x, y = (self._column(part, str(groups[k])) for part, k in zip(parts, (i, j), strict=True))
        cut: dict[str, ColumnLike] = {"domain": ((self.domain & of_x)[parts[0]], self.domain[of_y])}
        if self.separate:
            design = kept_apart(*(own_survey(self.design, part) for part in parts))
        else:
            design = self.design
            cut |= {role: tuple(own[part] for part in parts) for role, own in self.per_row.items()}
        return x, y, False, tuple(self.weights[part] for part in parts), design._replace(**cut)

    def of_group(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a group's values and weights, with a row for each imputation."""
        own = self.used & (self.member == i)
        copies = copies_in(self.values)
        return as_rows(self.values[own], copies), as_rows(self.weights[own], copies)

    def _column(self, rows: Mask, name: str) -> ColumnLike:
        values = self.values[rows]
        return Imputed(values, name=name) if values.ndim == 2 else pd.Series(values, name=name)


def run_pairs(
    rows: GroupedRows,
    groups: list[Hashable],
    pairs: list[Pair],
    interval: tuple[float, float] | None,
    settings: Settings,
    nan_policy: str,
) -> Iterator[tuple[Pair, DominanceResult]]:
    whole = rows.values[rows.used].min(), rows.values[rows.used].max()

    def read(i: int, j: int) -> tuple[TwoSampleInputs, tuple[float, float]]:
        try:
            inputs = read_two_samples(*rows.of_pair(i, j, groups), nan_policy, settings.order == 1)
            # Two groups of one and the same value have no range of their own.
            if np.ptp(np.concatenate(inputs.columns)) == 0 and not settings.test.establishes:
                return inputs, check_interval("interval", whole if interval is None else interval)
            return inputs, read_interval(interval, inputs, settings.test)
        except InputError as error:
            raise InputError(f"Comparing {groups[i]!r} with {groups[j]!r}: {error}") from None

    for i in range(1, len(groups)):  # so that most mistakes show before any wait
        read(i - 1, i)
    size_for = _shared_sizes(np.bincount(rows.member[rows.used]))
    shared = SharedDraws(len(pairs))
    with progress_bar(len(pairs), "pairs", delay=3, leave=False) as bar:
        for pair in pairs:
            inputs, ends = read(*pair)
            finding = procedure.run(inputs, ends, settings, size_for, shared)
            # The dropped and weightless rows are described once, for all the groups.
            yield pair, result_of(replace(inputs, notes_on_rows=[]), ends, settings, finding)
            bar.update()


def holm(pvalues: np.ndarray) -> np.ndarray:
    """Adjust p-values by Holm's (1979) step-down method, which bounds the family-wise error."""
    order, adjusted = np.argsort(pvalues, kind="stable"), np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(adjusted, 1)


def _shared_sizes(sizes: np.ndarray) -> Callable[[int], int]:
    """Return how far to pad a group of a given size.

    Padding all to the largest lets the pairs share one program. Small groups get a second length if
    that would waste more time than compiling again takes.
    """
    large = padded_size(int(sizes.max()))
    small = padded_size(int(sizes[sizes <= large / 4].max(initial=1)))
    wasted = np.sum(sizes <= small) * (large - small) * len(sizes)
    return lambda size: small if size <= small and wasted > 2_000_000 else large


def each_once(remarked: dict[Pair, tuple[str, ...]], groups: list[Hashable]) -> list[str]:
    """State each distinct remark once, naming the pairs that it concerns unless it concerns all."""
    concerned: dict[str, list[Pair]] = {}
    for pair, texts in remarked.items():
        for text in texts:
            concerned.setdefault(text, []).append(pair)

    def naming(among: list[Pair]) -> str:
        more = f" and {counted(len(among) - 1, 'more pair')}" if len(among) > 1 else ""
        return f"For {groups[among[0][0]]} against {groups[among[0][1]]}{more}"

    return [
        text if len(among) == len(remarked) else f"{naming(among)}: {text}"
        for text, among in concerned.items()
    ]
