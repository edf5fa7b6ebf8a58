"""Each family's scores for the wild bootstrap, with a loop over the groups.

A table of contributions has a row for each group, and ``signs`` has shape (resamples, groups).
"""

from itertools import combinations, product

import numpy as np
from scipy import optimize

from tests.reference import affiliation, dominance, monotonicity


def totals(per_row, group, count):
    return np.array([per_row[group == g].sum(axis=0) for g in range(count)])


def of_dominance(samples, weights, groups, count):
    """``samples`` are those of `dominance.moments`, in which y's matrix has a minus sign."""
    shares = [w / w.sum() for w in weights]
    if len(samples) == 1:
        return totals(shares[0][:, None] * samples[0], groups[0], count)
    worth = [1 / np.sum(totals(s, g, count) ** 2) for s, g in zip(shares, groups, strict=True)]
    shared = np.average([shares[0] @ samples[0], -shares[1] @ samples[1]], 0, worth)
    centred = samples[0] - shared, samples[1] + shared
    return sum(
        totals(s[:, None] * c, g, count) for s, c, g in zip(shares, centred, groups, strict=True)
    )


def of_the_band(samples, weights, groups, count):
    """Return how far D moves when each group is left out. No group is in both samples."""

    def difference(kept):
        return dominance.curves(samples, [w * k for w, k in zip(weights, kept, strict=True)])[0]

    whole = difference([1] * len(samples))
    return np.array([whole - difference([own != g for own in groups]) for g in range(count)])


def dominance_null(method, samples, weights, group_scores, floor, signs, grid, guide):
    n, d = dominance.effective_size(samples), dominance.curves(samples, weights)[0]
    own = n * np.round(np.sum(group_scores**2, axis=0), 20)
    sigma = np.sqrt(np.maximum(own, floor))
    process = np.sqrt(n) * signs @ group_scores * sigma / np.sqrt(np.where(own > 0, own, np.inf))
    slack = np.sqrt(n) * guide < -sigma * np.sqrt(0.3 * np.log(n))
    if method == "lsw":
        contact = guide > -sigma * np.sqrt(np.log(n) / n)
        return (np.maximum(process, 0) ** 2 * contact)[:, :-1] @ np.diff(grid)
    if method in ("as", "ks"):
        process = process - sigma * np.sqrt(0.4 * np.log(n) / np.log(np.log(n))) * slack
    if method == "dh":
        observations = sum(map(len, samples)) * (2 if len(samples) == 1 else 1)
        slack &= np.sqrt(n) * guide < -0.1 * np.sqrt(np.log(np.log(observations)))
        process = process + np.sqrt(n) * np.minimum(d, 0) * slack
    if method == "as":
        process = np.maximum(process, 0) ** 2 / np.where(sigma > 0, sigma, np.inf) ** 2
    return process.max(axis=1, initial=0)


def isotonic_residuals(x, y, w, group):
    """Compare each row with the other groups' rows on its flat stretch of the isotonic fit."""
    at = np.unique(x, return_inverse=True)[1]
    mass = np.bincount(at, w)
    fit = optimize.isotonic_regression(np.bincount(at, w * y) / mass, weights=mass).x[at]
    residuals = y - fit
    for i in range(len(x)):
        if (others := (fit == fit[i]) & (group != group[i])).any():
            residuals[i] = y[i] - np.average(y[others], weights=w[others])
    return residuals


def window_coefficients(x, w, windows, k):
    """Return the a with b(s) = a(s) @ y, where w_i w_j multiplies each pair's term."""
    pairs = (monotonicity.signed_weights(x, *s, k, "epanechnikov") for s in windows)
    return np.array([np.sum(q * np.outer(w, w), axis=1) for q in pairs])


def of_covariance(a, b, w, group, count):
    """Return the weighted sums of centred products, and what they lose without each group."""

    def total(w):
        if not w.any():
            return np.zeros((a.shape[1], b.shape[1]))
        return (w[:, None] * (a - np.average(a, 0, w))).T @ (b - np.average(b, 0, w))

    return total(w), np.array([total(w) - total(w * (group != g)) for g in range(count)])


def of_independence(f, g, w, group, count):
    """Return Z_n and its contributions, raised to at least the variance of independent rows."""
    share, root_n = w / w.sum(), np.sqrt(len(w))
    process, parts = of_covariance(f, g, share, group, count)
    variances = [np.sum(share @ (side - share @ side) ** 2) for side in (f, g)]
    floor = np.sum(share**2) * np.prod(variances)
    return root_n * process, root_n * parts * np.sqrt(max(1, floor / np.sum(parts**2)))


def scan(data, cuts, w, group, count, signs):
    """Return the largest t ratio, and its value in each resample."""
    largest, null = 0, np.zeros(len(signs))
    for u, v in combinations(affiliation.mid_ranks(data).T, 2):
        leader = -np.inf, None
        for (a0, a1, a2), (b0, b1, b2) in product(combinations(cuts, 3), repeat=2):
            inside = (a0 <= u) & (u < a2) & (b0 <= v) & (v < b2)
            a, b, own = (u >= a1)[inside, None], (v >= b1)[inside, None], w[inside]
            if len(set(a.flat)) < 2 or len(set(b.flat)) < 2:
                continue
            total, parts = (c.squeeze() for c in of_covariance(a, b, own, group[inside], count))
            p, q = np.average(np.c_[a, b], 0, own)
            error = np.sqrt(max(parts @ parts, p * (1 - p) * q * (1 - q) * own @ own))
            null = np.maximum(null, -signs @ parts / error)
            leader = max(leader, (-total / error, parts), key=lambda block: block[0])
        largest = max(largest, leader[0])
        null = np.maximum(null, -signs @ leader[1] / np.linalg.norm(leader[1]))
    return largest, null
