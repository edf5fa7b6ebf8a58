"""The steps of the tests of independence: of observed x and w, and of a fitted model's w."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jax import Array

from sdmc.compiler.programs import compiled
from sdmc.compiler.types import Scalar
from sdmc.independence import wild
from sdmc.independence.kernel import cvm, estimator, ks
from sdmc.independence.kernel.criterion import Model, ModelData
from sdmc.independence.kernel.estimator import Fit, Resamples
from sdmc.independence.kernel.families import Family
from sdmc.independence.kernel.features import Features
from sdmc.inference.runner import Runner
from sdmc.inference.wild import Multipliers

_feature_null = compiled(cvm.feature_null)
_exact_statistic = compiled(cvm.exact_statistic, "family")
_exact_null = compiled(cvm.exact_null, "family")
_ks_statistic = compiled(ks.statistic, "family", hot=False)
_ks_null = compiled(ks.null, "family")
_group_scores = compiled(wild.group_scores)
_norm = compiled(wild.norm, "statistic", "family", hot=False)
_multiplied = compiled(wild.null, "statistic", "family")
_fit = compiled(estimator.fit, "model", hot=False)
_refit = compiled(estimator.resample, "model")


Proceeds = Callable[[Fit], bool] | None


class LowRank(NamedTuple):
    """What a few features give. Where a field is None, the n x n Gram matrices must serve."""

    statistic: Scalar | None = None
    for_resamples: tuple[Features, Features] | None = None  # of x and of w
    failed: Array | bool = False  # whether they miss too much, and are used all the same


class Sizing(NamedTuple):
    """How many features to take. The user's data decide that; a trace must know it beforehand."""

    low_rank: Callable[[Family, Any, Any], LowRank]
    leading: Callable[[Family, Any], Any]  # one side's first `wild.AXES` features
    ks_values: Callable[[Family, Any], Any]  # as `ks.function_values`


def run(
    runner: Runner,
    family: Family,
    sides: Sequence[Any],
    statistic: str,
    sizing: Sizing,
    weights: Any = None,
    scheme: Multipliers | None = None,
) -> tuple[Scalar, Any, Array | bool]:
    """Return the ``statistic`` of the transformed x and w, its T*, and whether that failed."""
    weights, n = runner.padded(sides[0] if weights is None else weights, spare=1)
    limit = max(8, 2**22 // len(weights))
    if scheme is not None:  # it is valid with any features, so their number cannot fail
        f, g = (
            runner.fetch(sizing.ks_values(family, side))[:, :-1]  # without the column of ones
            if statistic == "ks"
            else sizing.leading(family, side)
            for side in sides
        )
        scheme = runner.padded_scheme(scheme, len(sides[0]), len(f))
        found = runner.run(_group_scores, f, g, weights, scheme)
        value = runner.run(_norm, statistic, family, found.process)
        return value, runner.resample(_multiplied, 256, statistic, family, found, scheme), False
    if statistic == "ks":
        f, g = (sizing.ks_values(family, side) for side in sides)
        value = runner.run(_ks_statistic, family, f, g)
        return value, runner.resample(_ks_null, limit, family, f, g, n), False

    value, features, failed = sizing.low_rank(family, *sides)
    exact = family, *(runner.padded(side, costly=True, spare=1)[0] for side in sides), n
    if value is None:
        value = runner.run(_exact_statistic, *exact)
    if features is None:
        return value, runner.resample(_exact_null, 50, *exact), failed
    return value, runner.resample(_feature_null, limit, *features, n), failed


def fit_and_resample(
    runner: Runner, model: Model, sample: ModelData, searched: Any, proceeds: Proceeds = None
) -> tuple[Fit, Resamples | None]:
    """Fit a model, given a coarse search. If the fit ``proceeds``, refit each resample."""
    fitted = runner.run(_fit, model, sample, searched)
    if proceeds and not proceeds(fitted):
        return fitted, None

    def draw(key: Array, numbers: Array) -> Array:
        drawn = runner.fetch(runner.run(_refit, key, numbers, model, sample, fitted))
        return drawn.points.__array_namespace__().column_stack(drawn).T

    *points, statistics, converged, basis_suffices = runner.resample(draw, 50)
    xp = statistics.__array_namespace__()
    return fitted, Resamples(xp.column_stack(points), statistics, converged > 0, basis_suffices > 0)
