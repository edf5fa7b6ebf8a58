"""Check that the user's two samples suit the question."""

from dataclasses import replace

import numpy as np

from sdmc.core.columns import Floats
from sdmc.core.display.words import counted, number, percent
from sdmc.core.errors import InputError
from sdmc.core.heuristics import FEW_ROWS
from sdmc.inequality.kernel.quantiles import POINTS
from sdmc.inference.two_samples import TwoSampleInputs, read_two_samples
from sdmc.sampling.layouts import Arranged


def read_inputs(samples: Arranged, nan_policy: str) -> TwoSampleInputs:
    inputs = read_two_samples(samples, nan_policy)
    return replace(inputs, sampling=inputs.sampling.for_intervals())


def check_means(inputs: TwoSampleInputs) -> list[str]:
    """Refuse a mean that is not positive, and return a note on any negative values."""
    notes = []
    for name, (values, weights) in zip(inputs.names, inputs.weighted_columns, strict=True):
        mean = np.average(values, weights=weights)
        if mean <= 1e-12 * np.abs(values).max():
            raise InputError(
                f"A Lorenz curve shows shares of a total, so it needs a positive mean. That of "
                f"{name} is {number(round(mean, 12))}. Use amounts such as incomes, and not their "
                "logarithms or changes."
            )
        if mean < 1e-300:  # a row's share of that would be taken for zero
            raise InputError(f"{name} has only values too near zero to compute with. Rescale them.")
        if negative := np.count_nonzero(values < 0):
            notes.append(
                f"{name} has {counted(negative, 'negative value')}, so its curve dips below zero, "
                "and its Gini coefficient can exceed 1."
            )
    return notes


def check_ratios(names: tuple[str, str], grid: Floats, quantiles: Floats) -> None:
    """Refuse a ratio to a quantile that is not positive, or of one that is negative."""
    for index, unfit in ((1, quantiles[1] <= 0), (0, quantiles[0] < 0)):
        if unfit.any():
            last = np.flatnonzero(unfit)[-1]
            raise InputError(
                f"relative=True divides the quantiles of {names[0]} by those of {names[1]}, but "
                f"the {percent(grid[last])} quantile of {names[index]} is "
                f"{number(quantiles[index, last])}. Start the interval above that rank, or compare "
                "absolute differences."
            )


def tie_notes(inputs: TwoSampleInputs) -> list[str]:
    values = np.concatenate(inputs.columns)
    if (distinct := len(np.unique(values))) > min(POINTS, len(values) / 4):
        return []
    return [
        f"There are only {distinct} distinct values, so a quantile moves in whole steps. A real "
        "shift can then leave zero within the band at every rank. The p-value compares shares, "
        "and does not lose its power in that way."
    ]


def size_warnings(inputs: TwoSampleInputs, risk: str) -> list[str]:
    rows = inputs.effective_size
    if rows >= FEW_ROWS or inputs.has_few_effective_rows:  # which have a warning of their own
        return []
    return [f"A sample has an effective size of only {rows}. With under {FEW_ROWS}, {risk}."]
