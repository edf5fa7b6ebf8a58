"""Check the options of the three questions, for the user's data and for a study alike."""

from collections.abc import Sequence

import numpy as np

from sdmc.core import validation
from sdmc.core.errors import InputError
from sdmc.inequality.kernel import lorenz, quantiles


def _ranks(interval: Sequence[float], points: int, with_ends: bool) -> np.ndarray:
    low, high = validation.check_interval("interval", interval)
    if not (low >= 0 and high <= 1 if with_ends else low > 0 and high < 1):
        limits = "from 0 to 1" if with_ends else "above 0 and below 1"
        raise InputError(
            f"interval must hold shares of the population, {limits}, and not ({low:g}, {high:g}). "
            "For the 10th to the 90th percentile, give (0.1, 0.9)."
        )
    return np.linspace(low, high, points).round(12)


def lorenz_options(interval: Sequence[float]) -> np.ndarray:
    return _ranks(interval, lorenz.POINTS, with_ends=True)


def quantile_options(interval: Sequence[float], relative: bool) -> quantiles.QuantileOptions:
    grid = _ranks(interval, quantiles.POINTS, with_ends=False)
    return quantiles.QuantileOptions(grid, validation.check_flag("relative", relative))


def almost_options(tolerance: float) -> float:
    return validation.check_number("tolerance", tolerance, 0, 0.5, "(]")
