"""Means with Monte Carlo standard errors, gathered chunk by chunk in constant memory."""

import math
from dataclasses import dataclass
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pandas as pd

from sdmc.simulation.store.files import Column, Manifest
from sdmc.simulation.store.outcomes import in_grid_order, named_cells, parts

_Z = NormalDist().inv_cdf(0.975)


@dataclass
class _Tally:
    replications: int = 0
    count: int = 0  # of those that did not fail
    total: float = 0.0
    squares: float = 0.0  # about the mean

    def add(self, values: np.ndarray) -> None:
        """Add values by the formula of Chan, Golub and LeVeque (1979), which loses no digits."""
        self.replications += len(values)
        values = values[~np.isnan(values)]
        if not len(values):
            return
        gap = values.mean() - self.total / max(self.count, 1)
        between = gap**2 * self.count * len(values) / (self.count + len(values))
        self.squares += float(np.sum((values - values.mean()) ** 2) + between)
        self.count += len(values)
        self.total += float(values.sum())


def wilson_interval(successes: float, trials: int) -> tuple[float, float]:
    centre = (successes + _Z**2 / 2) / (trials + _Z**2)
    half = _Z * math.sqrt(successes * (1 - successes / trials) + _Z**2 / 4) / (trials + _Z**2)
    return 0.0 if successes == 0 else centre - half, 1.0 if successes == trials else centre + half


def _estimate(column: Column, tally: _Tally) -> tuple[float, float, float, float]:
    """Return the estimate, its standard error and its 95% interval."""
    if tally.count == 0:
        return math.nan, math.nan, math.nan, math.nan
    mean = tally.total / tally.count
    if column.measure == "empirical_se":  # Morris, White and Crowther (2019), Table 6
        if tally.count < 2:
            return math.nan, math.nan, math.nan, math.nan
        spread = math.sqrt(tally.squares / (tally.count - 1))
        se = spread / math.sqrt(2 * (tally.count - 1))
        return spread, se, max(spread - _Z * se, 0.0), spread + _Z * se
    if column.is_rate:
        se = math.sqrt(mean * (1 - mean) / tally.count)
        return mean, se, *wilson_interval(tally.total, tally.count)
    se = math.sqrt(tally.squares / (tally.count - 1) / tally.count) if tally.count > 1 else math.nan
    # The tally is of squared errors; the delta method gives the root's error.
    if column.measure == "rmse":
        root = math.sqrt(mean)
        se = se / (2 * root) if root else se
        return root, se, max(root - _Z * se, 0.0), root + _Z * se
    return mean, se, mean - _Z * se, mean + _Z * se


def summarise(folder: Path, manifest: Manifest) -> pd.DataFrame:
    """Return a row for each cell, method and measure, from what the store holds."""
    rows = []
    for group in manifest.groups:
        cells = named_cells(manifest.cells, group)
        tallies = [[_Tally() for _ in group.columns] for _ in cells]
        for part in parts(folder, manifest, group):
            for column, tally, values in zip(
                group.columns, tallies[part.cell], part.values.T, strict=True
            ):
                tally.add(values**2 if column.measure == "rmse" else values)
        for cell, of_cell in zip(cells, tallies, strict=True):
            for column, tally in zip(group.columns, of_cell, strict=True):
                counts = tally.replications, tally.replications - tally.count
                rows.append([*cell.values(), *column[:2], *_estimate(column, tally), *counts])
    names = ["method", "measure", "estimate", "se", "lower", "upper", "replications", "failures"]
    summary = pd.DataFrame(rows, columns=[*manifest.grid, *names]).assign(published=np.nan)
    if manifest.exact:
        summary = summary.assign(se=0.0, lower=summary["estimate"], upper=summary["estimate"])
    return in_grid_order(summary, manifest)


def summary_csv(summary: pd.DataFrame) -> bytes:
    """Return the summary as CSV. An apostrophe keeps a spreadsheet from running a label."""

    def as_text(value: object) -> object:
        value = "None" if value is None else value
        is_formula = isinstance(value, str) and value.startswith(tuple("=+-@\t\r"))
        return f"'{value}" if is_formula else value

    safe = summary.map(as_text).rename(columns=as_text)
    return safe.to_csv(index=False, lineterminator="\n", float_format="%.12g").encode()
