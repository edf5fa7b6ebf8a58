"""When a cell has enough replications for the precision that was asked for.

A cell is judged at fixed checkpoints, on the replications numbered below each. So where it stops
depends on its outcomes alone, and not on the order in which they were computed or stored.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sdmc.simulation.estimates import Tally, estimate
from sdmc.simulation.measures import Column
from sdmc.simulation.store.files import Part

# Times 1, 10, 100 and so on. Each is about a quarter more than the last.
_CHECKPOINTS = (100, 125, 160, 200, 250, 320, 400, 500, 640, 800)


class Standing(NamedTuple):
    """How far a cell has come."""

    goal: int  # the checkpoint at which it has stopped, or else the next one to reach
    stopped: bool
    expected: int  # a rough forecast of where it will stop


def checkpoints(replications: int) -> list[int]:
    series = (first * 10**power for power in itertools.count() for first in _CHECKPOINTS)
    return [*itertools.takewhile(lambda count: count < replications, series), replications]


def _error(column: Column, tally: Tally) -> float:
    """Return the standard error by which a measure is judged; NaN if it has too few values."""
    n, k = tally.successes, tally.total
    # Zeros and ones count as a rate, even if they were not returned as booleans.
    is_binary = n > 0 and math.isclose(tally.squares, k * (1 - k / n))
    if is_binary and column.measure not in ("rmse", "empirical_se"):
        rate = (k + 2) / (n + 4)  # so that a run of zeros does not stop the cell at once
        return math.sqrt(rate * (1 - rate) / n)
    return estimate(column, tally)[1]


def is_precise(column: Column, tally: Tally, precision: float) -> bool:
    return math.isinf(precision) or _error(column, tally) <= precision


def standings(
    stored: Iterable[Part],
    n_cells: int,
    columns: Sequence[Column],
    replications: int,
    targets: Sequence[float],
    shard: tuple[int, int] = (0, 1),
) -> list[Standing]:
    """Judge each cell of a group. A shard judges by its own replications, as if they were typical.

    The run that merges the shards then computes whatever the whole still lacks. ``targets`` has the
    standard error that each column is to reach, or infinity.
    """
    ends, (first, shards) = checkpoints(replications), shard
    # For each cell and each range between two checkpoints: the replications, and their tallies.
    counts = np.zeros((n_cells, len(ends)), int)
    tallies = [[[Tally()] * len(columns) for _ in ends] for _ in range(n_cells)]
    for part in stored:
        in_shard = part.replications % shards == first
        spans = np.searchsorted(ends, part.replications, "right")
        for span in np.unique(spans[in_shard]):
            values, of_cell = part.values[in_shard & (spans == span)], tallies[part.cell]
            found = map(Tally.of, columns, values.T)
            of_cell[span] = list(map(Tally.joined, of_cell[span], found))
            counts[part.cell, span] += len(values)

    def judge(cell: int) -> Standing:
        so_far, expected = [Tally()] * len(columns), replications
        for end, count, more in zip(ends, counts[cell].cumsum(), tallies[cell], strict=True):
            if count < len(range(first, end, shards)):
                return Standing(end, False, max(expected, end))
            so_far = list(map(Tally.joined, so_far, more))
            # A measure that has always failed must not hold up the others.
            ratios = [
                _error(column, Tally._make(shards * field for field in tally)) / target
                for column, tally, target in zip(columns, so_far, targets, strict=True)
                if tally.successes and math.isfinite(target)
            ]
            needs_nothing = bool(columns) and all(map(math.isinf, targets))
            worst = np.max(ratios) if ratios else 0 if needs_nothing else math.nan
            if worst <= 1:
                return Standing(end, True, end)
            expected = int(np.fmin(end * worst**2, replications))
        return Standing(replications, True, replications)

    return list(map(judge, range(n_cells)))
