"""Each list of choices, once. The signatures, the checks and the command line all read it here.

`inference.choice.SCHEMES` has what ``resampling`` may name.
"""

from typing import Any, Literal, get_args

GroupTest = Literal["dominance", "lorenz"]
DominanceMethod = Literal["lsw", "as", "bd", "dh", "ks"]
NondominanceCritical = Literal["normal", "bootstrap"]
MonotonicityMethod = Literal["chetverikov", "gsv", "ghjk", "hh"]
MonotonicityCritical = Literal["plug-in", "one-step", "step-down"]
SigmaEstimator = Literal["rice", "local-rice", "residual", "polynomial"]
ControlModel = Literal["partially-linear", "additive", "nonparametric"]
AffiliationMethod = Literal["jpw", "scan"]
AffiliationVariance = Literal["projection", "unbiased"]
AffiliationCritical = Literal["auto", "normal", "permutation"]
AuctionPair = Literal["two-bids", "bid-count", "min-count", "min-of-two-count"]
FunctionFamily = Literal["cf", "mgf", "cdf"]
IndependenceStatistic = Literal["cvm", "ks"]
IntervalMethod = Literal["t", "bca", "percentile"]
MomentSelection = Literal["gms", "two-step", "none"]
WeightScheme = Literal["bootstrap", "signs", "normal"]
Alternative = Literal["greater", "less", "two-sided", "symmetric"]
WildWeights = Literal["rademacher", "webb", "mammen", "normal"]
NanPolicy = Literal["raise", "omit"]
LonelyCluster = Literal["refuse", "certainty", "adjust"]
Engine = Literal["jax", "python"]
DeviceKind = Literal["auto", "cpu", "gpu"]


def values_of(choice: Any) -> tuple[str, ...]:
    return get_args(choice)
