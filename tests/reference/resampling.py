"""Step-down p-values and the fast double bootstrap, by their definitions."""

import numpy as np


def step_down(statistics, resampled):
    """Romano and Wolf (2005)."""
    adjusted, so_far, left = np.zeros(len(statistics)), 0, list(np.argsort(-statistics))
    while left:
        reaching = sum(max(row[left]) >= statistics[left[0]] for row in resampled)
        adjusted[left.pop(0)] = so_far = max(so_far, (1 + reaching) / (1 + len(resampled)))
    return adjusted


def fast_double(statistic, first, second):
    """Davidson and MacKinnon (2007)."""
    reaching = sum(value >= statistic for value in first)
    quantile = sorted(second, reverse=True)[reaching - 1] if reaching else np.inf
    return (1 + sum(value >= quantile for value in first)) / (1 + len(first))
