"""Test every ordered pair of groups, and adjust the p-values for their number."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial
from itertools import permutations
from typing import Any

import numpy as np

from sdmc.compiler.padding import padded_size
from sdmc.core.display.words import counted
from sdmc.core.errors import InputError
from sdmc.core.execution import progress_bar
from sdmc.core.validation import Interval, check_interval
from sdmc.dominance import procedure
from sdmc.dominance.conclusions import result_of
from sdmc.dominance.inputs import Settings, read_interval
from sdmc.dominance.result import DominanceResult
from sdmc.groups.rows import GroupedRows, PairedColumns
from sdmc.inequality.api import lorenz_result
from sdmc.inequality.inputs import check_means, read_inputs
from sdmc.inequality.options import lorenz_options
from sdmc.inequality.result import LorenzResult
from sdmc.inference.shared_draws import SharedDraws
from sdmc.inference.two_samples import TwoSampleInputs, read_two_samples
from sdmc.sampling.layouts import Arranged

Pair = tuple[int, int]  # of groups' numbers
Rows = GroupedRows | PairedColumns


def by_dominance(
    rows: Rows, interval: Interval | None, settings: Settings, nan_policy: str
) -> Iterator[tuple[Pair, DominanceResult]]:
    values = np.concatenate([rows.of_group(i)[0] for i in range(len(rows.groups))])
    size_for, shared = _shared_sizes(rows.sizes), SharedDraws(len(_pairs(rows)))

    def read(samples: Arranged) -> tuple[TwoSampleInputs, Interval]:
        inputs = read_two_samples(samples, nan_policy, settings.order == 1)
        # Two groups of one and the same value have no range of their own.
        if np.ptp(np.concatenate(inputs.columns)) == 0 and not settings.test.establishes:
            whole = values.min(), values.max()
            return inputs, check_interval("interval", whole if interval is None else interval)
        return inputs, read_interval(interval, inputs, settings.test)

    def run(inputs: TwoSampleInputs, ends: Interval) -> DominanceResult:
        finding = procedure.run(inputs, ends, settings, size_for, shared)
        return result_of(inputs, ends, settings, finding)

    return _each_pair(rows, read, run)


def by_lorenz(
    rows: Rows, interval: Interval | None, settings: Settings, nan_policy: str
) -> Iterator[tuple[Pair, LorenzResult]]:
    grid = lorenz_options((0, 1) if interval is None else interval)

    def read(samples: Arranged) -> tuple[TwoSampleInputs, np.ndarray]:
        check_means(inputs := read_inputs(samples, nan_policy))
        return inputs, grid

    return _each_pair(rows, read, partial(lorenz_result, draws=settings.draws))


def _pairs(rows: Rows) -> list[Pair]:
    return list(permutations(range(len(rows.groups)), 2))


def _each_pair(
    rows: Rows, read: Callable[[Arranged], tuple[TwoSampleInputs, Any]], run: Callable[..., Any]
) -> Iterator[tuple[Pair, Any]]:
    def checked(i: int, j: int) -> tuple[TwoSampleInputs, Any]:
        try:
            inputs, where = read(rows.of_pair(i, j))
        except InputError as error:
            first, second = rows.groups[i], rows.groups[j]
            raise InputError(f"Comparing {first!r} with {second!r}: {error}") from None
        # The dropped and weightless rows are described once, for all the groups.
        return replace(inputs, notes_on_rows=[]), where

    for i in range(1, len(rows.groups)):  # so that most mistakes show before any wait
        checked(i - 1, i)
    with progress_bar(len(_pairs(rows)), "pairs", delay=3, leave=False) as bar:
        for pair in _pairs(rows):
            yield pair, run(*checked(*pair))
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
