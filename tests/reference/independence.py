"""Brown, Deb and Wegkamp's statistics from whole Gram matrices and four-fold sums."""

import numpy as np
from scipy import stats


def transform(data, family, standardize=True):
    data = data.reshape(len(data), -1)
    if family == "cdf":
        return (stats.rankdata(data, axis=0) - 0.5) / len(data)
    return stats.zscore(data) if standardize else data


def gram(a, b, family, bound=2.0):
    a, b = a[:, None, :], b[None, :, :]
    if family == "cf":
        return np.exp(-np.sum((a - b) ** 2, axis=2) / (2 * a.shape[2]))
    if family == "cdf":
        return np.prod(1 - np.maximum(a, b), axis=2)
    return np.prod(np.sinc(1j * bound * (a + b) / np.pi).real, axis=2)


def inner(first, second, family):
    """The integral of the product of two samples' sqrt(n) D_n. Each is a pair (x, w)."""
    centring = np.eye(len(first[0])) - 1 / len(first[0])
    of_x, of_w = (gram(a, b, family) for a, b in zip(first, second, strict=True))
    return np.trace(of_x.T @ centring @ of_w @ centring) / len(centring)


def cvm(x, w, family, standardize=True):
    sample = [transform(side, family, standardize) for side in (x, w)]
    return inner(sample, sample, family)


def four_fold_sum(x, w, bound=2.0):
    """Appendix A, with each integral of exponentials by Gauss-Legendre quadrature."""
    nodes, weights = np.polynomial.legendre.leggauss(30)
    n, total = len(x), 0.0

    def mean_exponential(u):
        return np.prod(np.exp(bound * np.outer(u, nodes)) @ weights / 2)

    for i1, i2, i3, i4 in np.ndindex(n, n, n, n):
        weight = 1 / n**4 + (i1 == i2 and i3 == i4) / n**2 - 2 * (i3 == i4) / n**3
        total += weight * mean_exponential(x[i1] + x[i3]) * mean_exponential(w[i2] + w[i4])
    return n * total


def ks(of_x, of_w):
    """Return the largest covariance between columns of function values, real or complex."""
    n = len(of_x)
    return np.sqrt(n) * np.abs(of_x.T @ of_w / n - np.outer(of_x.mean(0), of_w.mean(0))).max()
