"""Summaries beyond the mean, from the replications' outcomes, each with its Monte Carlo error."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sdmc import choices
from sdmc.choices import Alternative
from sdmc.core.decision import TIE_TOLERANCE, at_most
from sdmc.core.display.words import listed
from sdmc.core.errors import InputError, SdmcWarning
from sdmc.core.measures import ALTERNATIVE
from sdmc.core.validation import check_choice, check_number
from sdmc.reporting.layout import as_list
from sdmc.reporting.replications import Key, resampled_error, side_by_side, summary_frame, values_of
from sdmc.simulation.estimates import Tally, Z, estimate
from sdmc.simulation.measures import Column

_NOTHING = (math.nan,) * 4
# A rank correlation that is both this large and so many standard errors from zero.
_CORRELATED, _CLEARLY = 0.25, 4


def _shares(name: str, given: Any) -> list[float]:
    shares = [check_number(name, share, 0, 1) for share in as_list(given)]
    if not shares:
        raise InputError(f"{name} is empty. Give at least one value.")
    return shares


def difference(outcomes: pd.DataFrame, first: str, second: str, measure: str) -> pd.DataFrame:
    """Return the first method's estimate less the second's, where neither failed."""
    found, rows = values_of(outcomes, measure), []
    methods = list(dict.fromkeys(key.method for key in found))
    for method in (first, second):
        check_choice(f"A method that records {measure!r}", method, methods)
    for (cell, method), of_cell in found.items():
        if method == first and Key(cell, second) in found:
            pair = side_by_side(of_cell, found[Key(cell, second)])
            valid = np.isfinite(pair).all(axis=0)
            paired = _paired(pair[:, valid], measure) if valid.sum() > 1 else _NOTHING
            rows.append(
                [*cell, f"{first} - {second}", measure, *paired, len(valid), (~valid).sum()]
            )
    if not rows:
        raise InputError(f"No cell has both {first!r} and {second!r}.")
    return summary_frame(outcomes, rows)


def ratios(outcomes: pd.DataFrame, baseline: str, measure: str) -> pd.DataFrame:
    """Return each estimate over the baseline's, where neither failed. Errors: delta method."""
    found, rows = values_of(outcomes, measure), []
    for (cell, method), of_cell in found.items():
        pair = side_by_side(of_cell, found.get(Key(cell, baseline), of_cell * np.nan))
        valid, ratio, se = np.isfinite(pair).all(axis=0), math.nan, math.nan
        if valid.sum() > 1:
            (ours, theirs), influences = _with_influences(pair[:, valid], measure)
            if theirs:
                ratio = ours / theirs
                se = (
                    np.std(influences[0] - ratio * influences[1], ddof=1)
                    / abs(theirs)
                    / math.sqrt(valid.sum())
                )
        rows.append(
            [
                *cell,
                method,
                measure,
                ratio,
                se,
                ratio - Z * se,
                ratio + Z * se,
                len(valid),
                (~valid).sum(),
            ]
        )
    return summary_frame(outcomes, rows)


def _with_influences(pair: np.ndarray, measure: str) -> tuple[np.ndarray, np.ndarray]:
    """Return two methods' estimates (2,), and their replications' influences (2, replications)."""
    if measure not in ("rmse", "empirical_se"):
        return pair.mean(axis=1), pair
    is_centred = measure == "empirical_se"  # both are roots of mean squares
    squares = (pair - is_centred * pair.mean(axis=1, keepdims=True)) ** 2
    estimates = np.sqrt(squares.sum(axis=1) / (pair.shape[1] - is_centred))
    return estimates, squares / (2 * estimates[:, None]).clip(1e-300)


def _paired(pair: np.ndarray, measure: str) -> tuple[float, ...]:
    count, (estimates, influences) = pair.shape[1], _with_influences(pair, measure)
    gaps = influences[0] - influences[1]
    centre, se = estimates[0] - estimates[1], gaps.std(ddof=1) / math.sqrt(count)
    middle, reach = centre, Z * se
    if influences is pair and np.isin(pair, (0, 1)).all():
        # Tests may seldom disagree, so add half a replication of each kind (Agresti and Min 2005).
        middle, differing = gaps.sum() / (count + 2), (np.abs(gaps).sum() + 1) / (count + 2)
        reach = Z * math.sqrt((differing - middle**2) / (count + 2))
    return centre, se, middle - reach, middle + reach


def quantiles(outcomes: pd.DataFrame, measure: str, q: float | Sequence[float]) -> pd.DataFrame:
    """Return quantiles, with the interval between two order statistics that needs no density."""
    from scipy.stats import binom

    shares, rows, is_list = _shares("q", q), [], pd.api.types.is_list_like(q)
    for (cell, method), of_cell in values_of(outcomes, measure).items():
        ordered = np.sort(of_cell.dropna().to_numpy())
        for share in shares:
            found: tuple[float, ...] = _NOTHING
            if len(ordered):
                ranks = binom.ppf([0.025, 0.975], len(ordered), share).astype(int)
                lower, upper = np.r_[-np.inf, ordered, np.inf][ranks + np.array([0, 1])]
                se = 0.0 if lower == upper else (upper - lower) / (2 * Z)
                found = _quantile(ordered, share), se, lower, upper
            counts = len(of_cell), len(of_cell) - len(ordered)
            rows.append([*cell, *[share] * is_list, method, measure, *found, *counts])
    return summary_frame(outcomes, rows, *["q"] * is_list)


def _quantile(ordered: np.ndarray, share: float) -> float:
    """As `numpy.quantile`, which would give NaN beside an infinite value."""
    place = share * (len(ordered) - 1)
    below, above = float(ordered[math.floor(place)]), float(ordered[math.ceil(place)])
    return below if below == above else below * (1 - place % 1) + above * (place % 1)


def decisions(outcomes: pd.DataFrame, level: float | str) -> pd.DataFrame:
    """Turn the rows of p-values into rows of decisions at this level, which an axis may hold."""
    rows = outcomes[outcomes["measure"] == "pvalue"]
    rejects = at_most(rows["value"], rows[level] if isinstance(level, str) else level)
    return rows.assign(measure="reject", value=rejects.astype(float).where(rows["value"].notna()))


def rates(outcomes: pd.DataFrame) -> pd.DataFrame:
    """Summarise the measure "reject"."""
    rows = []
    for (cell, method), of_cell in values_of(outcomes, "reject").items():
        tally = Tally.of(column := Column(method, "reject", True), of_cell.to_numpy())
        counts = tally.replications, tally.replications - tally.successes
        rows.append([*cell, method, "reject", *estimate(column, tally), *counts])
    return summary_frame(outcomes, rows)


def rejection_rates(outcomes: pd.DataFrame, levels: float | Sequence[float]) -> pd.DataFrame:
    rows, levels = [], _shares("Each of levels", levels)
    for (cell, method), of_cell in values_of(outcomes, "pvalue").items():
        column, valid = Column(method, "reject", True), of_cell.dropna().to_numpy()
        for level in levels:
            found = estimate(column, Tally.of(column, 1.0 * at_most(valid, level)))
            rows.append(
                [*cell, level, method, "reject", *found, len(of_cell), len(of_cell) - len(valid)]
            )
    return summary_frame(outcomes, rows, "level")


def warp_speed(outcomes: pd.DataFrame, level: float) -> pd.DataFrame:
    """Return the rate at which ``statistic`` exceeds a quantile of all replications' ``resampled``.

    That is the method of Giacomini, Politis and White (2013).
    """
    statistics, rows, doubtful = values_of(outcomes, "statistic"), [], {}
    sides = values_of(outcomes, ALTERNATIVE) if outcomes["measure"].eq(ALTERNATIVE).any() else {}
    for key, resampled in values_of(outcomes, "resampled").items():
        if key not in statistics:
            raise InputError(f"{key.method!r} records 'resampled', but no 'statistic'.")
        pair = side_by_side(statistics[key], resampled)
        valid = ~np.isnan(pair).any(axis=0)
        found: tuple[float, ...] = _NOTHING
        if (count := int(valid.sum())) and not at_most(1 / (1 + count), level):
            raise InputError(
                f"At the level {level:g}, warp speed needs at least {math.ceil(1 / level) - 1:,} "
                f"replications, but {key.method!r} has {count:,}."
            )
        if count:
            statistic, draws = pair[:, valid]
            side = choices.values_of(Alternative)[int(sides[key].max()) if key in sides else 0]
            rate = _warp_rate(statistic, draws, side, level)
            share, se = rate(np.ones(count)), resampled_error(rate, count)
            # The resamples show no error where no replication rejects, or all do.
            _, _, lower, upper = estimate(Column("", "", True), Tally(count, count, share * count))
            found = (
                share,
                se,
                *np.clip([min(share - Z * se, lower), max(share + Z * se, upper)], 0, 1),
            )
            if _are_correlated(statistic, draws):
                doubtful[repr(key.method)] = True
        rows.append([*key.cell, key.method, "reject", *found, len(valid), len(valid) - count])
    if doubtful:
        warnings.warn(
            f"Warp speed may not be valid for {listed(doubtful)}. It needs a bootstrap "
            "distribution that is nearly the same in every replication, but here the resample "
            "moves with the statistic. Studentise it, or check a few cells with a full bootstrap.",
            SdmcWarning,
            stacklevel=4,
        )
    return summary_frame(outcomes, rows)


def _warp_rate(
    statistic: np.ndarray, draws: np.ndarray, alternative: str, level: float
) -> Callable[[np.ndarray], float]:
    """Return the rejection rate as a function of how many times each replication counts."""
    turns: Any = {"greater": [np.positive], "less": [np.negative], "symmetric": [np.abs]}
    tails = []
    for turned in turns.get(alternative, [np.positive, np.negative]):
        tied = turned(draws) * (1 + TIE_TOLERANCE * np.sign(turned(draws)))  # as in `decide`
        order = np.argsort(tied)
        tails.append((order, np.searchsorted(tied[order], turned(statistic))))

    def rate(times: np.ndarray) -> float:
        below = np.max([np.append(0, times[order].cumsum())[rank] for order, rank in tails], axis=0)
        pvalues = len(tails) * (1 + times.sum() - below) / (1 + times.sum())
        return float(np.average(at_most(pvalues, level), weights=times))

    return rate


def _are_correlated(statistic: np.ndarray, resampled: np.ndarray) -> bool:
    """Whether a resample, or its distance from the middle, rises or falls with the statistic."""
    ranks = pd.DataFrame({"statistic": statistic, "resampled": resampled}).rank()
    ranks["distance"] = (ranks["resampled"] - ranks["resampled"].mean()).abs()
    largest = ranks.corr()["statistic"].iloc[1:].abs().max()
    return bool(largest > max(_CORRELATED, _CLEARLY / math.sqrt(len(statistic))))
