"""Chetverikov's formulas and those of his competitors, as double and triple sums."""

from itertools import permutations, product

import numpy as np

KERNELS = {
    "epanechnikov": lambda u: 0.75 * (1 - u**2),
    "uniform": lambda u: 0.5 + 0 * u,
    "triangular": lambda u: 1 - np.abs(u),
    "cosine": lambda u: np.pi / 4 * np.cos(np.pi * u / 2) * (np.abs(u) < 1),
}


def kernel_values(name, u):
    return np.where(np.abs(u) <= 1, KERNELS[name](u), 0)


def signed_weights(x, location, bandwidth, k, kernel):
    """Return sign(X_j - X_i) Q(X_i, X_j, s), equation (6)."""
    values, gap = kernel_values(kernel, (x - location) / bandwidth), x[None, :] - x[:, None]
    return np.sign(gap) * np.abs(gap) ** k * np.outer(values, values)


def studentised(x, y, sigma, windows, k=0, kernel="epanechnikov"):
    """Equations (2) and (4). ``y`` may have a column for each resample."""
    y, found = y.reshape(len(x), -1), []
    for location, bandwidth in windows:
        q = signed_weights(x, location, bandwidth, k, kernel)
        b = np.einsum("ijb,ij->b", y[:, None] - y[None, :], q) / 2
        variance = np.sum(sigma**2 * q.sum(axis=1) ** 2)
        found.append(b / np.sqrt(variance) if variance > 0 else np.full(len(b), -np.inf))
    return np.squeeze(found)


def basic_set(x):
    n, largest = len(x), np.ptp(x) / 2
    bandwidths = [largest / 2**i for i in range(20) if 2.0**-i >= 0.4 * (np.log(n) / n) ** (1 / 3)]
    return [(location, h) for h in bandwidths for location in np.unique(x)]


def selected_sets(statistics, draws, gamma):
    """Appendix A."""

    def quantile(windows):
        return np.sort(draws[windows].max(axis=0))[-int(gamma * (draws.shape[1] + 1))]

    everything = np.isfinite(statistics)
    one_step = current = statistics > -2 * quantile(everything)
    while (
        (smaller := current & (statistics > -quantile(everything) - quantile(current))) != current
    ).any():
        current = smaller
    return {"plug-in": everything, "one-step": one_step, "step-down": current}


def rice_over_all_orderings(x, y):
    groups = [permutations(y[x == value]) for value in np.unique(x)]
    return np.mean([np.sum(np.diff(np.concatenate(o)) ** 2) for o in product(*groups)]) / (
        2 * len(x)
    )


def gsv(x, y, h):
    n, found = len(x), []
    sign = np.sign(x[:, None] - x[None, :])
    i, j, m = np.indices((n, n, n))
    distinct = (i != j) & (i != m) & (j != m)
    for t in x:
        k = kernel_values("epanechnikov", (x - t) / h) / h
        u = np.sum(np.sign(y[None, :] - y[:, None]) * sign * np.outer(k, k)) / (n * (n - 1))
        triples = np.sum(distinct * sign[i, j] * sign[i, m] * k[i] ** 2 * k[j] * k[m])
        if triples > 0:
            found.append(np.sqrt(n) * u / np.sqrt(4 * triples / (3 * n * (n - 1) * (n - 2))))
    return max(found)


def ghjk(x, y):
    y = y[np.argsort(x)]
    marks = (
        "".join("1" if fall else " " for fall in y[k:] < y[:-k])
        for k in range(1, len(y) // 5 + 1, 10)
    )
    return max(len(run) for text in marks for run in text.split())


def hall_heckman(x, y, lengths):
    x, y = x[np.argsort(x)], y[np.argsort(x)]
    runs = [slice(start, start + r) for r in lengths for start in range(len(x) - r + 1)]
    return max(
        -np.polyfit(x[s], y[s], 1)[0] * np.sqrt(np.sum((x[s] - x[s].mean()) ** 2)) for s in runs
    )
