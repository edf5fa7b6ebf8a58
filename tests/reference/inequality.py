"""Lorenz curves, quantiles and the violation ratio, written out from their definitions."""

from itertools import pairwise

import numpy as np


def quantile(values, weights, p):
    """The smallest value with at least the share p at or below it."""
    return min(v for v in values if weights[values <= v].sum() / weights.sum() >= p - 1e-11)


def lorenz(values, weights, grid):
    order = np.argsort(values)
    people, held = (np.r_[0, np.cumsum(own[order])] for own in (weights, weights * values))
    return np.interp(grid, people / people[-1], held / held[-1])


def gini(values, weights):
    shares = weights / weights.sum()
    return shares @ np.abs(values[:, None] - values) @ shares / (2 * shares @ values)


def squared_gaps(x, x_weights, y, y_weights):
    """The integrals of (Q_y - Q_x)^2 where x is behind, and where it is ahead."""
    steps = [np.cumsum(w[np.argsort(v)]) / w.sum() for v, w in ((x, x_weights), (y, y_weights))]
    ends, behind, ahead = np.unique(np.r_[0, *steps].round(13)), 0, 0
    for low, high in pairwise(ends):
        gap = quantile(y, y_weights, (low + high) / 2) - quantile(x, x_weights, (low + high) / 2)
        behind += (high - low) * max(gap, 0) ** 2
        ahead += (high - low) * min(gap, 0) ** 2
    return np.array([behind, ahead])


def group_scores(estimate, weights):
    """Each row's weight times the estimate's numerical derivative with respect to that weight."""
    steps = 1e-6 * np.diag(weights)
    return np.array([(estimate(weights + h) - estimate(weights - h)) / 2e-6 for h in steps])


def extrapolated_top(values, weights):
    shares = weights / weights.sum()
    one_row, above = shares @ shares, values - values.min()
    tail = min(10 * one_row, 0.1)
    start = quantile(above, weights, 1 - tail)
    hill = (
        sum(s * np.log(v / start) for v, s in zip(above, shares, strict=True) if v > start) / tail
    )
    return max(values.max(), values.min() + start * (10 * tail / one_row) ** hill)


def almost_statistic(x, x_weights, y, y_weights, tolerance):
    """The t ratio of independent samples, before it is widened for an estimated variance."""
    x, y = np.r_[-extrapolated_top(-x, x_weights), x], np.r_[extrapolated_top(y, y_weights), y]
    of_x, of_y = (np.r_[w @ w / w.sum(), w] for w in (x_weights, y_weights))
    lengths = np.sqrt(squared_gaps(x, of_x, y, of_y))
    parts = [
        group_scores(lambda w: np.sqrt(squared_gaps(x, w, y, of_y)), of_x),
        group_scores(lambda w: np.sqrt(squared_gaps(x, of_x, y, w)), of_y),
    ]
    for own, w in zip(parts, (x_weights, y_weights), strict=True):
        # The rows that were seen are measured from their own mean, and have their own shares.
        own[1:] = (own[1:] - np.outer(w / w.sum(), own[1:].sum(axis=0))) * (
            1 + w @ w / w.sum() ** 2
        )
    directions = np.sqrt([[1 - tolerance, tolerance], [0, 1]]) * [-1, 1]
    return min(d @ lengths / np.linalg.norm(np.vstack(parts) @ d) for d in directions)


def lorenz_statistic(x, x_weights, y, y_weights, grid):
    """The mean positive t ratio of independent samples without ties."""
    variances, pseudo, one_row = [], 0, []
    for values, weights in ((x, x_weights), (y, y_weights)):
        shares = weights / weights.sum()
        values, share = values / (shares @ values), shares @ shares
        curve, q = (
            lorenz(values, weights, grid),
            np.array([quantile(values, weights, p) for p in grid]),
        )

        def on_curve(v, curve=curve, q=q):
            return np.minimum(v - q, 0) + grid * q - curve * v

        variances.append(sum((s * on_curve(v)) ** 2 for v, s in zip(values, shares, strict=True)))
        low = 2 * values.min() + quantile(-values, weights, 1 - min(10 * share, 0.1))
        high = values.max()
        pseudo += share**2 * (on_curve(low) ** 2 + (on_curve(high) / (1 + share * high)) ** 2)
        one_row.append(share)
    ratio = one_row[1] / one_row[0]
    variance = np.maximum(sum(variances), variances[0] * ratio + variances[1] / ratio) + pseudo
    difference = lorenz(y, y_weights, grid) - lorenz(x, x_weights, grid)
    return np.sum(difference[1:-1].clip(0) / np.sqrt(variance[1:-1])) / len(grid)


def equality_statistic(x, x_weights, y, y_weights, grid):
    """The mean absolute t ratio of F_x - F_y at both samples' quantiles, for independent rows."""
    samples, ratios = [(x, x_weights / x_weights.sum()), (y, y_weights / y_weights.sum())], []
    for p in grid:
        cuts = [min(quantile(v, w, p), np.unique(v)[-2]) for v, w in samples]
        (f_x, f_y) = ([w @ (v <= cut) for cut in cuts] for v, w in samples)
        variance = sum(
            np.sum((w * ((v <= cut) - w @ (v <= cut))) ** 2) + (w @ w) ** 2
            for (v, w), cut in zip(samples, cuts, strict=True)
        )
        ratios.append(abs(np.mean(f_x) - np.mean(f_y)) / np.sqrt(variance))
    return np.mean(ratios)
