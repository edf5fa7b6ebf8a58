"""The test of moment inequalities, and the bootstrap-t interval of a mean, by their formulas."""

import numpy as np


def mean_and_error(m, w, group, times):
    """Each group counts so many ``times``."""
    mass = w * times[group]
    mean = mass @ m / mass.sum()
    sums = np.array([w[group == g] @ (m[group == g] - mean) for g in range(len(times))])
    return mean, np.sqrt(times @ sums**2) / mass.sum()


def t_ratios(m, w, group, factors):
    """Return t, and t* for each line of ``factors``."""
    mean, error = mean_and_error(m, w, group, np.ones(factors.shape[1]))
    drawn = [mean_and_error(m, w, group, times) for times in factors]
    return mean / error, np.array([(moved - mean) / se for moved, se in drawn])


def pvalue(t, resampled, guide, equalities, selection, n, alpha):
    equal, spent = np.isin(np.arange(len(t)), equalities), 0
    if selection == "two-step":
        spent = alpha / 10
        largest = np.sort(np.maximum(-resampled[:, ~equal], 0).max(axis=1))[::-1]
        shift = np.minimum(t + largest[int(spent * (1 + len(resampled))) - 1], 0)
    else:
        shift = np.where((guide > -np.sqrt(np.log(n))) | (selection == "none"), 0, -np.inf)
    statistic = max(0, np.where(equal, np.abs(t), t).max())
    null = np.maximum(np.where(equal, np.abs(resampled), resampled + shift).max(axis=1), 0)
    return min(1, (1 + np.sum(null >= statistic)) / (1 + len(null)) + spent)
