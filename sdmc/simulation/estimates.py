"""A measure's mean and its Monte Carlo standard error, gathered in constant memory."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from sdmc.simulation.measures import Column

Z = NormalDist().inv_cdf(0.975)


class Tally(NamedTuple):
    replications: int = 0
    successes: int = 0  # the replications that did not fail
    total: float = 0.0
    squares: float = 0.0  # about the mean

    @classmethod
    def of(cls, column: Column, values: np.ndarray) -> "Tally":
        valid = values[np.isfinite(values)] ** (2 if column.measure == "rmse" else 1)
        if not len(valid):
            return cls(len(values))
        squares = float(np.sum((valid - valid.mean()) ** 2))
        return cls(len(values), len(valid), float(valid.sum()), squares)

    @property
    def mean(self) -> float:
        return self.total / max(self.successes, 1)

    def joined(self, other: "Tally") -> "Tally":
        """Join by the formula of Chan, Golub and LeVeque (1979), which loses no digits."""
        successes, gap = self.successes + other.successes, other.mean - self.mean
        between = gap**2 * self.successes * other.successes / max(successes, 1)
        squares = self.squares + (other.squares + between)
        replications = self.replications + other.replications
        return Tally(replications, successes, self.total + other.total, squares)


def wilson_interval(successes: float, trials: int) -> tuple[float, float]:
    centre = (successes + Z**2 / 2) / (trials + Z**2)
    half = Z * math.sqrt(successes * (1 - successes / trials) + Z**2 / 4) / (trials + Z**2)
    return 0.0 if successes == 0 else centre - half, 1.0 if successes == trials else centre + half


def estimate(column: Column, tally: Tally) -> tuple[float, float, float, float]:
    """Return the estimate, its standard error and its 95% interval."""
    if tally.successes == 0:
        return math.nan, math.nan, math.nan, math.nan
    mean = tally.mean
    if column.measure == "empirical_se":  # Morris, White and Crowther (2019), Table 6
        if tally.successes < 2:
            return math.nan, math.nan, math.nan, math.nan
        spread = math.sqrt(tally.squares / (tally.successes - 1))
        se = spread / math.sqrt(2 * (tally.successes - 1))
        return spread, se, max(spread - Z * se, 0.0), spread + Z * se
    if column.is_rate:
        se = math.sqrt(mean * (1 - mean) / tally.successes)
        return mean, se, *wilson_interval(tally.total, tally.successes)
    se = (
        math.sqrt(tally.squares / (tally.successes - 1) / tally.successes)
        if tally.successes > 1
        else math.nan
    )
    # The tally is of squared errors; the delta method gives the root's error.
    if column.measure == "rmse":
        root = math.sqrt(mean)
        se = se / (2 * root) if root else se
        return root, se, max(root - Z * se, 0.0), root + Z * se
    return mean, se, mean - Z * se, mean + Z * se
