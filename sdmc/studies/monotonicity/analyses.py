"""What a monotonicity study records of one sample."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmc.compiler.loops import cells_in_turn
from sdmc.core import validation
from sdmc.core.decision import decide
from sdmc.core.measures import PVALUE
from sdmc.core.outcome import Outcome, rejection
from sdmc.core.validation import Resampling
from sdmc.inference.runner import Runner, in_trace, on_host
from sdmc.monotonicity import plan
from sdmc.monotonicity.kernel import chetverikov, competitors, slices
from sdmc.monotonicity.kernel.models import Regression
from sdmc.monotonicity.kernel.sigma import ESTIMATORS, has_heavy_tails
from sdmc.monotonicity.kernel.weights import check_weighting
from sdmc.monotonicity.kernel.windows import basic_fractions
from sdmc.monotonicity.traced import run_tests

_SIGMAS = {"cs": "rice", "is": "residual"}
_CRITICALS = {"pi": "plug-in", "os": "one-step", "sd": "step-down"}
TESTS = ("gsv", "ghjk", "hh", *(f"{s}_{c}" for s in _SIGMAS for c in _CRITICALS))
_GHJK_CALIBRATION = 200_000


@cells_in_turn
def paper_tests(
    key: Array,
    sample: Any,
    *,
    tests: Sequence[str],
    k: float,
    kernel: str,
    smallest_bandwidth: float,
    n_resamples: int,
    alpha: float,
    gamma: float,
    min_window_rows: int | None = 0,
) -> dict[str, Outcome]:
    """Record the columns of Tables 1 and 3."""
    validation.check_choices("tests", tests, TESTS)
    smallest = validation.check_number("smallest_bandwidth", smallest_bandwidth, 0, math.inf)
    if not isinstance(sample, Regression):  # a user's own DGP returns (x, y)
        sample = Regression(sample[0], sample[1], jnp.ones(len(sample[0]), bool))
    runner, whole = in_trace(key, n_resamples, alpha), slices.whole(sample)
    settings = check_weighting(k, kernel), gamma, smallest, min_window_rows
    ours = run_tests(runner, whole, list(_SIGMAS.values()), *settings)
    outcomes = {
        f"{s}_{c}": rejection(ours[sigma, critical])
        for s, sigma in _SIGMAS.items()
        for c, critical in _CRITICALS.items()
    }
    if {"gsv", "ghjk", "hh"} & set(tests):
        outcomes |= competitor_rejections(runner, whole, smallest, as_published=True)
    return {test: outcomes[test] for test in tests}


def competitor_rejections(
    runner: Runner, whole: Regression, smallest: float, as_published: bool
) -> dict[str, Outcome]:
    """Run the three competitors. Unless ``as_published``, hh permutes y if its tails are heavy."""
    data = jax.tree.map(lambda array: array[0], slices.prepare(whole, ["rice"]))
    x, y, n, alpha = data.x, data.y, len(data.x), runner.alpha
    _, gsv, _ = plan.by_gsv(runner, x, y, competitors.gsv_bandwidth(x))
    ghjk = jnp.asarray(_ghjk_pvalues(n))[plan.by_ghjk(runner, x, y)[0]]
    windows = competitors.run_windows(x, competitors.run_lengths(n, basic_fractions(n, smallest)))
    data = data if as_published else data._replace(permute=has_heavy_tails(y))
    # The paper's x is spread evenly, so a run's width is about its share of the rows.
    narrowest = float(basic_fractions(n, smallest)[-1]) if as_published else None
    slopes = runner.resample(chetverikov.examine, 0, data, windows, competitors.SLOPE, narrowest)
    hh = decide(
        slopes.statistics.max(), chetverikov.select(slopes, 0, alpha)["plug-in"].null, alpha
    )
    return {
        "gsv": {"reject": gsv <= alpha, PVALUE: gsv},
        "ghjk": {"reject": ghjk <= alpha, PVALUE: ghjk},
        "hh": {"reject": hh.reject, PVALUE: hh.pvalue},
    }


@cache
def _ghjk_pvalues(n: int) -> np.ndarray:
    """Tabulate the p-value of each run length, once and from many draws.

    The distribution is so discrete that a few thousand draws can misplace the critical value.
    """
    # Computed at once, though a study is being traced. The draws do not depend on the level.
    with jax.core.eval_context(), on_host(Resampling(_GHJK_CALIBRATION, 0.05, seed=0)) as runner:
        null = plan.ghjk_null(runner, n, n)
    counts = np.bincount(null.astype(int), minlength=n + 1)
    return (1 + np.cumsum(counts[::-1])[::-1]) / (1 + _GHJK_CALIBRATION)


def adjusted_and_naive(
    key: Array,
    sample: Regression,
    *,
    model: str,
    sigma: str,
    k: float,
    kernel: str,
    n_resamples: int,
    alpha: float,
    gamma: float,
) -> dict[str, Outcome]:
    """Compare the default test with one that ignores the model and takes sigma as constant."""
    validation.check_choice("sigma", sigma, ESTIMATORS)
    full, n = slices.whole(sample), len(sample.x)
    if model == "nonparametric":
        assert sample.controls is not None
        bins = slices.bins_per_control(n, 1)
        of_row = slices.quantile_bins(sample.controls.smooth[:, 0], bins)
        full = slices.split(sample, of_row, bins, -(-n // bins))
    naive = slices.whole(Regression(sample.x, sample.y, sample.used))
    runner, settings = in_trace(key, n_resamples, alpha), (check_weighting(k, kernel), gamma)
    return {
        "adjusted": rejection(run_tests(runner, full, [sigma], *settings)[sigma, "step-down"]),
        "naive": rejection(
            run_tests(runner, naive, ["rice"], *settings, min_window_rows=0)["rice", "step-down"]
        ),
    }
