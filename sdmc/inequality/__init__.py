"""Questions about two distributions' quantiles: Lorenz curves, differences, almost dominance.

Q(p) is the p-th quantile. A row's *influence* on an estimate is the estimate's derivative with
respect to that row's share of the weight. Every error here is a weighted sum of influences.
"""
