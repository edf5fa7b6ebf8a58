"""Equations (2) to (4) of Jun, Pinkse and Wan, and the scan, without shortcuts."""

from itertools import combinations

import numpy as np
from scipy import stats


def mid_ranks(data):
    return (stats.rankdata(data, axis=0) - 0.5) / len(data)


def tau(data, nodes, beta, variance):
    n = len(data)
    distinct, h, t = ~np.eye(n, dtype=bool), np.zeros((n, n)), 0.0
    for a, b, side in zip(*nodes, strict=True):
        in_a, in_b, in_high, in_low = (
            np.all(np.abs(data - centre) <= side / 2, axis=1) * 1.0
            for centre in (a, b, np.maximum(a, b), np.minimum(a, b))
        )
        h_star = (np.outer(in_a, in_b) - np.outer(in_high, in_low)) * distinct
        q = h_star.sum() / (n * (n - 1))
        if q > -beta:
            t, h = t + q, h + (h_star + h_star.T) / 2
    if variance == "projection":
        v2 = np.var(h.sum(axis=1) / (n - 1), ddof=1)
    else:
        triples = np.einsum("ij,it,jt->", h, h, distinct * 1.0)
        v2 = triples / (n * (n - 1) * (n - 2)) - (h.sum() / (n * (n - 1))) ** 2
    return np.sqrt(n) * t / (2 * np.sqrt(v2))


def scan(data, cuts):
    tables = set()
    for u, v in combinations(mid_ranks(data).T, 2):
        counts = np.histogram2d(u, v, [cuts, cuts])[0]
        for i, j, k in combinations(range(len(cuts)), 3):
            low, high = counts[i:j].sum(axis=0), counts[j:k].sum(axis=0)
            for p, q, r in combinations(range(len(cuts)), 3):
                tables.add((low[p:q].sum(), low[q:r].sum(), high[p:q].sum(), high[q:r].sum()))
    observed = np.array([t for t in tables if t[0] * t[3] < t[1] * t[2]]).reshape(-1, 2, 2)
    expected = (
        observed.sum(1, keepdims=True)
        * observed.sum(2, keepdims=True)
        / observed.sum((1, 2), keepdims=True)
    )
    ratios = stats.power_divergence(
        observed.reshape(-1, 4), expected.reshape(-1, 4), axis=1, lambda_=0
    )
    return ratios.statistic.max()
