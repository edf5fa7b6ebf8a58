"""Lok and Tabri's formulas, written out with an n x grid matrix."""

from math import factorial

import cvxpy as cp
import numpy as np
from scipy import stats


def h(values, grid, order):
    distance = grid[None, :] - values[:, None]
    return np.where(distance >= 0, np.abs(distance) ** (order - 1), 0) / factorial(order - 1)


def paper_grid(x, y, interval):
    pooled = np.r_[x, y]
    return np.unique(np.r_[interval, pooled[(pooled > interval[0]) & (pooled < interval[1])]])


def moments(x, y, grid, order, paired):
    """One matrix of g_i(t) for each group of rows that is resampled on its own."""
    of_x, of_y = h(x, grid, order), h(y, grid, order)
    return [of_x - of_y] if paired else [of_x, -of_y]


def effective_size(samples):
    return 1 / sum(1 / len(g) for g in samples)


def curves(samples, weights=None, counts=None):
    """Return D(t) and sigma^2(t)."""
    weights = weights or [np.ones(len(g)) for g in samples]
    counts = counts or [np.ones(len(g)) for g in samples]
    difference = variance = 0
    for g, w, c in zip(samples, weights, counts, strict=True):
        mean = (c * w) @ g / (c @ w)
        difference = difference + mean
        variance = variance + (c * w**2) @ (g - mean) ** 2 / (c @ w) ** 2
    return np.round(difference, 14), effective_size(samples) * np.round(variance, 16)


def integrate(values, grid, order):
    return values[:-1] @ np.diff(grid) if order == 1 else np.trapezoid(values, grid)


def sparse(x, y, grid, order, paired, weights):
    """Return the floors under sigma^2 and under a ratio's, and the flags widely and tiny."""
    samples = moments(x, y, grid, order, paired)
    w = weights or [np.ones(len(g)) for g in samples]
    if paired:
        differs = np.abs(samples[0]) > 0
        pairs = np.maximum((w[0] @ differs) ** 2 / np.maximum(w[0] ** 2 @ differs, 1e-9), 1)
        somewhere = bool(weights) or pairs.max() < 60
        return 0, curves(samples, weights)[1] * 10 / pairs * somewhere, False, False
    sizes = np.array([v.sum() ** 2 / (v**2).sum() for v in w])
    mixture = np.concatenate([k * v / v.sum() for k, v in zip(sizes, w, strict=True)]) / sizes.sum()
    values, below = h(np.r_[x, y], grid, order), mixture @ h(np.r_[x, y], grid, 1)
    floor = mixture @ (values - mixture @ values) ** 2 * effective_size(samples) * np.sum(1 / sizes)
    rows, ratio = sizes.min() * np.minimum(below, 1 - below), sizes.max() / sizes.min()
    few, spread, tiny = rows < 10, below * (1 - below), sizes.min() < 30
    somewhere = (ratio > 1.2 or rows.max() < 60 or bool(weights)) and (few & (rows > 1e-9)).any()
    widely = ratio > 1.75 and integrate(spread * few, grid, 1) > integrate(spread, grid, 1) / 4
    beyond = sizes.sum() * (np.minimum(below, 1 - below) if order == 1 else below)
    shortfall = 10 / np.clip(beyond, 1, 10) if rows.max() < 60 else 1
    return floor, floor * shortfall * (somewhere or tiny), widely or tiny, tiny


def statistic(method, samples, grid, order, weights=None, sparse=(0, 0, False, False)):
    n, (d, variance) = effective_size(samples), curves(samples, weights)
    if method == "lsw":
        return n * integrate(np.maximum(d, 0) ** 2, grid, order)
    if method == "as":
        variance = np.maximum(variance, sparse[1])
        return np.max(n * d[d > 0] ** 2 / variance[d > 0], initial=0)
    return np.sqrt(n) * max(d.max(), 0)


def resampled_statistic(method, samples, grid, order, weights, counts, guide, sparse):
    n, (d, variance) = effective_size(samples), curves(samples, weights)
    d_star, variance_star = curves(samples, weights, counts)
    process, guide = np.sqrt(n) * (d_star - d), d if guide is None else guide
    floor, of_ratio, widely, tiny = sparse
    sigma, varies = np.sqrt(variance), variance > 0
    if widely and method != "as":
        fewest = min(map(len, samples))
        ratio = np.maximum(variance, floor) / np.where(varies, variance, np.inf)
        process = process * np.sqrt(ratio * (fewest / (fewest - 2) if tiny else 1))
    if method == "lsw":
        band = np.sqrt(np.maximum(variance, floor * widely) * np.log(n) / n)
        contact = (guide > -band if widely else np.abs(guide) < band) | tiny
        contact |= integrate(contact * 1.0, grid, order) == 0
        return integrate(np.maximum(process, 0) ** 2 * contact, grid, order)
    if method in ("as", "ks"):
        sigma = np.sqrt(np.maximum(variance, of_ratio))
        slack = np.sqrt(n) * guide < -sigma * np.sqrt(0.3 * np.log(n))
        excess = np.maximum(
            process - sigma * np.sqrt(0.4 * np.log(n) / np.log(np.log(n))) * slack, 0
        )
        share = 1 / 4 if len(samples) == 1 or not np.any(of_ratio) else 1 / 2 if weights else 1
        floored = np.maximum(variance_star, variance * share)
        return np.max(excess[varies] ** 2 / floored[varies] if method == "as" else excess[varies])
    if method == "dh":
        observations = sum(map(len, samples)) * (2 if len(samples) == 1 else 1)
        scale = 1 if order == 1 else 2 * sigma.max()
        slack = np.sqrt(n) * guide < -0.1 * np.sqrt(np.log(np.log(observations))) * scale
        process = process + np.sqrt(n) * np.minimum(d, 0) * slack
    return max(process.max(), 0)


def tilt(samples, weights=None, zero=None):
    """Solve the primal (4.2). ``zero`` marks rows to leave out of the likelihood."""
    sizes = [len(g) for g in samples]
    mass = np.concatenate([w / w.mean() for w in weights]) if weights else np.ones(sum(sizes))
    keep = np.ones(sum(sizes), bool) if zero is None else ~zero
    sample, g = np.repeat(np.arange(len(sizes)), sizes)[keep], np.vstack(samples)[keep]
    g = g[:, np.abs(g).max(axis=0) > 0]
    p = cp.Variable(keep.sum())
    constraints = [(g / np.abs(g).max(axis=0)).T @ p <= 0]
    constraints += [cp.sum(p[sample == s]) == 1 for s in range(len(sizes))]
    problem = cp.Problem(cp.Maximize(mass[keep] @ cp.log(p)), constraints)
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    solution = np.zeros(len(keep))
    solution[keep] = p.value
    return solution


def can_have_mass(samples):
    """Mark the rows that some distribution obeying the null gives positive weight."""
    from scipy.optimize import linprog

    g, sizes = np.vstack(samples), [len(g) for g in samples]
    simplices = np.repeat(np.eye(len(sizes)), sizes, axis=1)
    g = g / np.maximum(np.abs(g).max(axis=0), 1e-300)
    answers = [
        linprog(-row, g.T, np.zeros(g.shape[1]), simplices, np.ones(len(sizes)))
        for row in np.eye(len(g))
    ]
    return np.array([answer.status == 0 and -answer.fun > 1e-9 for answer in answers])


def linearised_error(samples, weights, clusters, strata):
    """The textbook standard error of D, from the clusters' totals of each row's influence."""
    influence = np.vstack(
        [
            w[:, None] * (g - w @ g / w.sum()) / w.sum()
            for g, w in zip(samples, weights, strict=True)
        ]
    )
    variance = 0
    for stratum in np.unique(strata):
        own = strata == stratum
        totals = np.array(
            [influence[own & (clusters == c)].sum(0) for c in np.unique(clusters[own])]
        )
        variance = variance + len(totals) * totals.var(axis=0, ddof=1)
    return np.sqrt(variance)


def least_ratio(samples, weights=None):
    """The statistic of Kaur, Prakasa Rao and Singh."""
    difference, variance = curves(samples, weights)
    return np.min(-difference / np.sqrt(variance / effective_size(samples)))


def least_corrected_ratio(x, y, grid, order, paired):
    """The same without weights, shrunk where few observations inform it or D is skewed."""
    samples = moments(x, y, grid, order, paired)
    n, (difference, variance) = effective_size(samples), curves(samples)
    if paired:
        floor, informative = np.mean(samples[0] ** 2, axis=0), np.sum(samples[0] != 0, axis=0)
        skewed = False
    else:
        both = h(np.r_[x, y], grid, order)
        floor, gamma = both.var(axis=0), stats.skew(both)
        informative = 4 * n / (gamma**2 + 4)
        skewed = np.abs(gamma * (len(x) ** -2 - len(y) ** -2)) * n**1.5 > 0.05
    few = informative < 30
    variance = np.where(few | skewed, np.maximum(variance, floor), variance)
    return np.min(-difference * np.sqrt(n / variance) - few / np.sqrt(informative))
