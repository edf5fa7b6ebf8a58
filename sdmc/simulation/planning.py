"""Find the sample size that gives a target power, trying few sizes as each must be compiled.

A test's power is close to Phi(a + b sqrt(n)). Each step fits that curve to the sizes tried so far,
and next tries the n at which it reaches the target.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sdmc.choices import Engine
from sdmc.core.display.docstrings import with_shared_text
from sdmc.core.display.plotting import COLOURS, GREY, as_text, figure_of
from sdmc.core.errors import InputError
from sdmc.core.validation import check_choice, check_integer, check_interval, check_number
from sdmc.simulation.api import simulate
from sdmc.simulation.grid import read_grid
from sdmc.simulation.study import Analyses

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS = 10
_CLOSE = 0.05  # the search ends once the answer is within this share of a size that was tried
_NORMAL = NormalDist()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SampleSizeResult:
    """The result of `sample_size`. Print it to read it, or call ``plot()``.

    Attributes
    ----------
    n : int
        The least sample size that is estimated to reach ``power``.
    interval : (int, int)
        A 95% interval for it, which covers the Monte Carlo error only.
    power : float
        The power that was asked for.
    method : str
        The method whose power it is.
    points : DataFrame
        Each ``n`` tried, with the ``estimate`` of its power, and ``se``, ``lower`` and ``upper``.
    """

    n: int
    interval: tuple[int, int]
    power: float
    method: str
    points: pd.DataFrame

    def summary(self) -> str:
        tried = self.points.rename(columns={"estimate": "power"})[["n", "power", "se", "failures"]]
        return (
            f"{self.method} reaches a power of {self.power:g} at n = {self.n:,} "
            f"(95% interval {self.interval[0]:,} to {self.interval[1]:,}).\n"
            f"The sizes tried, with {self.points['replications'].max():,} replications each:\n"
            + tried.to_string(index=False, float_format="{:.3f}".format)
        )

    def plot(self) -> Figure:
        """Draw the power at the sizes tried, with the target and the answer."""
        return figure_of(self._plot_power)

    def _plot_power(self, axes: Axes) -> None:
        points, colour = self.points, COLOURS[0]
        axes.axvspan(*self.interval, color="0.9", label=f"n = {self.n:,}, with its interval")
        axes.axvline(self.n, color=GREY, linewidth=0.7)
        axes.axhline(self.power, color=GREY, linewidth=0.7)
        axes.plot(points["n"], points["estimate"], "o", color=colour, label="simulated")
        axes.vlines(points["n"], points["lower"], points["upper"], color=colour)
        axes.set(xlabel="n", ylabel="Power", title=as_text(self.method))
        axes.legend()

    def __repr__(self) -> str:
        return self.summary()


@with_shared_text
def sample_size(
    generate: Callable[..., Any],
    analyse: Analyses,
    cell: Mapping[str, Any],
    *,
    power: float = 0.8,
    method: str | None = None,
    bounds: tuple[int, int],
    replications: int = 4000,
    seed: int = 0,
    engine: Engine = "jax",
) -> SampleSizeResult:
    """Find by simulation the sample size at which a test rejects with a given chance.

    ``generate`` must take ``n``, and ``analyse`` must record ``reject``. The answer holds for the
    population that ``generate`` describes, and assumes that the power rises with n.

    Parameters
    ----------
    %(study_functions)s
    cell : dict
        A value for each of the functions' parameters but ``n``.
    power : float
        The chance of rejecting that is wanted.
    method : str, optional
        Which of the methods that ``analyse`` returns, if it has several.
    bounds : (int, int)
        The least and the greatest n to consider.
    replications : int
        At each n. The default leaves a standard error of about 2% of the answer.
    %(seed)s
    %(engine)s

    Returns
    -------
    SampleSizeResult
        The sample size with an interval, and the power at each size tried.

    Raises
    ------
    InputError
        If no size within the bounds clearly reaches the power, or the lowest already exceeds it.

    Examples
    --------
    >>> import jax, sdmc
    >>> def generate(key, n, mu):
    ...     return mu + jax.random.normal(key, (n,))
    >>> def analyse(key, sample):
    ...     return {"z": {"reject": sample.mean() * len(sample) ** 0.5 > 1.645}}
    >>> 23 <= sdmc.sample_size(generate, analyse, {"mu": 0.5}, bounds=(5, 100)).n <= 27
    True
    """
    power = check_number("power", power, 0, 1)
    check_interval("bounds", bounds)
    low, high = (check_integer("Each of bounds", end, 1) for end in bounds)
    check_integer("replications", replications, 100)
    if not isinstance(cell, Mapping) or "n" in cell or len(read_grid(cell)[1]) != 1:
        raise InputError(
            "cell must give one value for each parameter but n, as in {'shift': 0.25}."
        )

    tried: dict[int, Any] = {}
    n = round(math.sqrt(low * high))
    while True:
        options: Any = {"replications": replications, "seed": seed, "engine": engine}
        summary = simulate(generate, analyse, {**cell, "n": [n]}, **options).summary
        tried[n] = _rejection_rate(summary, method, n)
        points = pd.DataFrame([tried[size] for size in sorted(tried)]).reset_index(drop=True)
        _require_bracket(points, power, low, high)
        answer, spread = _estimate(points, power)
        below = points["n"][points["upper"] < power].max()
        above = points["n"][points["lower"] > power].min()
        near = any(abs(answer - size) <= max(1, _CLOSE * size) for size in tried)
        is_settled = (near and spread) or above - below == 1 or len(tried) >= _MOST_POINTS
        if is_settled and np.isnan(above) and high not in tried:
            # A power that levels off can come near the target by chance. So look further, until
            # some size is clearly above it.
            n = high if len(tried) >= _MOST_POINTS else _beyond(max(tried), answer, spread, high)
            continue
        if is_settled:
            break
        # Try the fitted n, unless it is outside the range known to hold the answer. Then bisect
        # that range.
        n = int(np.clip(round(answer), low, high))
        if n <= below or n >= above or n in tried:
            ends = np.nan_to_num(below, nan=low), np.nan_to_num(above, nan=high)
            n = round(math.sqrt(ends[0] * ends[1]))
        if n in tried and np.isnan(above):
            n = high
        if n in tried:
            break

    if np.isnan(above):
        raise InputError(
            f"No size up to {high:,} clearly reaches a power of {power:g}. {_best_seen(points)} "
            "Raise the upper bound or the replications, or ask for less power."
        )
    least, most = np.nan_to_num(below + 1, nan=low), np.nan_to_num(above, nan=high)
    roots = math.sqrt(answer) + spread * np.array([-1, 0, 1])
    first, n, last = (
        np.clip(np.ceil(roots.clip(0) ** 2), *sorted([least, most])).astype(int).tolist()
    )
    settled = (near and spread) or least >= most
    return SampleSizeResult(
        n=n,
        interval=(first, last) if settled else (int(least), int(most)),
        power=power,
        method=points["method"][0],
        points=points.drop(columns="method"),
    )


def _rejection_rate(summary: pd.DataFrame, method: str | None, n: int) -> pd.Series:
    rates = summary[summary["measure"] == "reject"].set_index("method", drop=False)
    if rates.empty:
        raise InputError("analyse must record 'reject', as in {'t': {'reject': p <= 0.05}}.")
    if method is None and len(rates) > 1:
        raise InputError(
            f"analyse has several methods. Name one as method: {', '.join(rates.index)}."
        )
    row = rates.loc[
        rates.index[0] if method is None else check_choice("method", method, rates.index)
    ]
    if np.isnan(row["estimate"]):
        raise InputError(f"Every replication failed at n = {n:,}. Raise the lower of the bounds.")
    return row[["n", "method", "estimate", "se", "lower", "upper", "replications", "failures"]]


def _beyond(largest: int, answer: float, spread: float, high: int) -> int:
    """Return a size whose power, by the fitted curve, is clearly above the target."""
    return min(high, math.ceil(max((math.sqrt(answer) + 3 * spread) ** 2, 1.25 * largest)))


def _best_seen(points: pd.DataFrame) -> str:
    best = points.loc[points["estimate"].idxmax()]
    return f"The best power seen is {best['estimate']:.3f}, at n = {best['n']:,}."


def _require_bracket(points: pd.DataFrame, power: float, low: int, high: int) -> None:
    first, last = points.iloc[0], points.iloc[-1]
    too_little = f"{_best_seen(points)} Raise the upper bound, unless the power has levelled off."
    for point, wrong, word, remedy in [
        (first, first["n"] == low and first["lower"] > power, "already", "Lower the lower bound."),
        (last, last["n"] == high and last["upper"] < power, "only", too_little),
    ]:
        if wrong:
            raise InputError(
                f"The bounds ({low:,}, {high:,}) do not bracket a power of {power:g}: at n = "
                f"{point['n']:,} it is {word} {point['estimate']:.3f}. {remedy}"
            )


def _estimate(points: pd.DataFrame, power: float) -> tuple[float, float]:
    """Return the n at which the fitted curve reaches ``power``, and a 95% margin for sqrt(n).

    The margin is 0 if the points are too few or too extreme to give one.
    """
    count = (points["replications"] - points["failures"]).to_numpy(float)
    rate = (points["estimate"].to_numpy(float) * count + 0.5) / (count + 1)
    root, z = np.sqrt(points["n"].to_numpy(float)), np.array([_NORMAL.inv_cdf(p) for p in rate])
    errors = np.sqrt(rate * (1 - rate) / count) / np.array([_NORMAL.pdf(value) for value in z])
    target = _NORMAL.inv_cdf(power)
    nearest = int(np.abs(z - target).argmin())
    # Until two points differ enough to give a slope, assume a power of .05 at n = 0.
    slope = (z[nearest] - _NORMAL.inv_cdf(min(0.05, power / 2))) / root[nearest]
    clear = errors < 0.15
    if clear.sum() > 1 and np.ptp(z[clear]) > 0.4:
        closeness = 1 / (errors * (1 + np.abs(z - target)))
        slope = np.polyfit(root[clear], z[clear], 1, w=closeness[clear])[0]
    if slope <= 0.01 / root[nearest]:  # no sign of power yet
        return float(16 * points["n"].max()), 0.0
    answer = max(root[nearest] + (target - z[nearest]) / slope, 0) ** 2
    if not clear[nearest]:
        return float(answer if z[nearest] < target else min(answer, root[nearest] ** 2 / 4)), 0.0
    return float(answer), float(1.96 * errors[nearest] / slope)
