"""The steps of Chetverikov's test and of its competitors, from a prepared sample."""

from functools import partial
from typing import Any, NamedTuple

from jax import Array

from sdmc.compiler.padding import LANES, Count, fine_size
from sdmc.compiler.programs import compiled
from sdmc.compiler.types import Scalar
from sdmc.inference.runner import Runner
from sdmc.inference.wild import Multipliers
from sdmc.monotonicity import wild
from sdmc.monotonicity.kernel import chetverikov, competitors, slices
from sdmc.monotonicity.kernel.chetverikov import Prepared, Selected
from sdmc.monotonicity.kernel.weights import Weighting
from sdmc.monotonicity.kernel.windows import Windows

_NOISE_AT_ONCE = 2**27  # the most rows times resamples in a chunk

_examine = compiled(slices.examine, "weighting")
_group_scores = compiled(wild.of_slices, "weighting", "padded_length")
_multiplied = compiled(wild.examine)
_select = compiled(chetverikov.select, "column", hot=False)
_gsv_statistics = compiled(competitors.gsv_statistics, hot=False)
_ghjk_statistic = compiled(competitors.ghjk_statistic, hot=False)
_ghjk_null = compiled(competitors.ghjk_null, "size", hot=False)


class Shortcuts(NamedTuple):
    """What a caller knows beforehand. A study knows the first, and the user's data the others."""

    narrowest: float | None = None  # these two are as in `chetverikov.examine`
    length: Count = None
    bins: wild.Bins | None = None  # of nearly equal x, among very many rows


def run(
    runner: Runner,
    data: Prepared,
    windows: Windows,
    weighting: Weighting,
    scheme: Multipliers | None,
    gamma: float,
    known: Shortcuts,
) -> tuple[Array, list[dict[str, Selected]]]:
    """Return the statistics (windows, estimators of sigma), and each estimator's selections.

    Without a ``scheme``, the resamples are the paper's wild bootstrap.
    """
    if scheme is None:
        units, fixed = data.x.shape[1], (data, windows, weighting, known.narrowest, known.length)
        step = _examine
    else:
        groups = runner.run(
            _group_scores, data, windows, weighting, scheme.padded_length, known.bins
        )
        units, fixed, step = scheme.padded_length, (groups, scheme), _multiplied  # type: ignore[assignment]
    limit = min(1024, _NOISE_AT_ONCE // units)
    limit -= limit % LANES * (limit > LANES)  # so that the draws need no padded copy
    n_resamples = runner.n_resamples
    found = runner.resample(step, limit, *fixed, width=max(1024, fine_size(n_resamples)))
    count = None if found.draws.shape[-1] == n_resamples and known.length is None else n_resamples
    select = partial(runner.run, _select, found, gamma=gamma, count=count)
    return found.statistics, [select(column=column) for column in range(found.draws.shape[1])]


def by_gsv(runner: Runner, x: Any, y: Any, bandwidth: Scalar) -> tuple[Any, Any, Any]:
    """Return the statistic at each x, the p-value of the largest, and its critical value."""
    (at, n), (values, _) = runner.padded(x, costly=True), runner.padded(y, costly=True)
    statistics = runner.fetch(runner.run(_gsv_statistics, at, values, bandwidth, n))[: len(x)]
    return statistics, *competitors.gsv_decision(statistics.max(), x, bandwidth, runner.alpha)


def by_ghjk(runner: Runner, x: Any, y: Any) -> Any:
    """Return the longest run, with its first and last row."""
    (at, n), (values, _) = runner.padded(x, costly=True), runner.padded(y, costly=True)
    return runner.fetch(runner.run(_ghjk_statistic, runner.key, at, values, n))


def ghjk_null(runner: Runner, n: int, size: int) -> Any:
    """Return that run's length in flat samples of n rows, padded to ``size``."""
    return runner.collect(_ghjk_null, 256, size, n)
