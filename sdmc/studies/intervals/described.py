"""The coverage of `sdmc.describe`, called as a user calls it, in the Python engine."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import special

import sdmc

# Each turns a standard normal value into an income.
_POPULATIONS: dict[str, Callable[[Any], Any]] = {
    "lognormal": np.exp,
    "Pareto": lambda z: special.ndtr(-z) ** (-1 / 3),
    "rounded": lambda z: np.ceil(7 * np.exp(0.6 * z)),
}
_ROWS = ("independent", "weighted", "8 clusters", "domain")
_WITHIN = 0.1  # the normal values' correlation in a cluster
_DOMAIN_SHARE, _DOMAIN_SHIFT = 0.2, -0.5  # of the rows, and in their normal values
_LINE = 0.9  # of the median, since no Pareto income lies below 60% of it


def incomes(rng: np.random.Generator, *, population: str, rows: str, n: int) -> dict[str, Any]:
    """Return the arguments of `describe`."""
    if population not in _POPULATIONS or rows not in _ROWS:
        raise sdmc.InputError(f"population must be in {list(_POPULATIONS)}, and rows in {_ROWS}.")
    z, design = rng.normal(size=n), dict[str, Any]()
    if rows == "weighted":
        design["weights"] = rng.lognormal(0, 0.5, n)
    elif rows == "8 clusters":
        design["cluster"] = cluster = np.arange(n) % 8
        z = (1 - _WITHIN) ** 0.5 * z + _WITHIN**0.5 * rng.normal(size=8)[cluster]
    elif rows == "domain":
        inside = rng.random(n) < _DOMAIN_SHARE
        z, design["design"] = z + _DOMAIN_SHIFT * inside, sdmc.Survey().where(inside)
    return {"values": _POPULATIONS[population](z), **design}


@cache
def true_values(population: str, in_domain: bool) -> dict[str, float]:
    """Integrate over a fine grid of the normal values."""
    z = np.linspace(-8, 8, 400_001)
    x, usual, shifted = (
        _POPULATIONS[population](z),
        *np.exp(-((z - [[0], [_DOMAIN_SHIFT]]) ** 2) / 2),
    )
    everyone = usual + in_domain * _DOMAIN_SHARE * (shifted - usual)
    p = (shifted if in_domain else usual) / usual.sum()
    line = _LINE * np.quantile(x, 0.5, weights=everyone, method="inverted_cdf")
    y, gap = x / (p @ x), np.maximum(1 - x / line, 0)
    return {
        "mean": p @ x,
        "median": np.quantile(x, 0.5, weights=p, method="inverted_cdf"),
        "gini": (p * y) @ (2 * p.cumsum() - p - 1),
        "theil": p @ (y * np.log(y)),
        "atkinson": 1 - np.exp(p @ np.log(y)),
        "headcount": p @ (gap > 0),
        "poverty_gap": p @ gap,
        "squared_poverty_gap": p @ gap**2,
    }


def coverage(
    rng: np.random.Generator,
    sample: dict[str, Any],
    *,
    population: str,
    rows: str,
    n_resamples: int,
) -> dict[str, dict[str, bool]]:
    options: dict[str, Any] = {"n_resamples": n_resamples, "seed": rng.integers(2**31)}
    with warnings.catch_warnings(action="ignore", category=sdmc.SdmcWarning):
        found = sdmc.describe(**sample, poverty_line=_LINE, relative=True, **options)
    truth = true_values(population, rows == "domain")
    limits = found.to_frame()[["measure", "lower", "upper"]].itertuples(index=False)
    outcomes = {name: {"covers": low <= truth[name] <= high} for name, low, high in limits}
    return outcomes | {"describe": {"warns": bool(found.warnings)}}
