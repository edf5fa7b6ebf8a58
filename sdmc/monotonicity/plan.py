"""The steps of Chetverikov's test, from a prepared sample and its windows."""

from functools import partial
from typing import NamedTuple

from jax import Array

from sdmc.compiler.padding import LANES, Count, fine_size
from sdmc.compiler.programs import compiled
from sdmc.inference.runner import Runner
from sdmc.inference.signs import Multipliers
from sdmc.monotonicity import signs
from sdmc.monotonicity.kernel import chetverikov, slices
from sdmc.monotonicity.kernel.chetverikov import Prepared, Selected
from sdmc.monotonicity.kernel.weights import Weighting
from sdmc.monotonicity.kernel.windows import Windows

_NOISE_AT_ONCE = 2**27  # the most rows times resamples in a chunk

_examine = compiled(slices.examine, "weighting")
_contributions = compiled(signs.of_slices, "weighting", "slots")
_multiplied = compiled(signs.examine)
_select = compiled(chetverikov.select, "column", hot=False)


class Shortcuts(NamedTuple):
    """What a caller knows beforehand. A study knows the first, and a person's data the others."""

    narrowest: float | None = None  # these two are as in `chetverikov.examine`
    length: Count = None
    bins: signs.Bins | None = None  # of nearly equal x, among very many rows


def run(
    runner: Runner,
    key: Array,
    data: Prepared,
    windows: Windows,
    weighting: Weighting,
    scheme: Multipliers | None,
    n_resamples: int,
    gamma: float,
    known: Shortcuts,
) -> tuple[Array, list[dict[str, Selected]]]:
    """Return the statistics (windows, estimators of sigma), and each estimator's selections.

    Without a ``scheme``, the resamples are the paper's wild bootstrap.
    """
    if scheme is None:
        units, fixed = data.x.shape[1], (data, windows, weighting, known.narrowest, known.length)
        step = runner.step(_examine)
    else:
        groups = runner.step(_contributions)(data, windows, weighting, scheme.slots, known.bins)
        units, fixed, step = scheme.slots, (groups, scheme), runner.step(_multiplied)  # type: ignore[assignment]
    limit = min(1024, _NOISE_AT_ONCE // units)
    limit -= limit % LANES * (limit > LANES)  # so that the draws need no padded copy
    width = max(1024, fine_size(n_resamples))
    found = runner.resample(lambda numbers: step(key, numbers, *fixed), n_resamples, limit, width)
    count = None if found.draws.shape[-1] == n_resamples and known.length is None else n_resamples
    select = partial(runner.step(_select), found, gamma=gamma, count=count)
    return found.statistics, [select(column=column) for column in range(found.draws.shape[1])]
