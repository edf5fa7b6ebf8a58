"""Each method's run on a person's prepared data: from the kernels to a result's fields."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sdmc.compiler.programs import compiled
from sdmc.core.errors import InputError
from sdmc.core.execution import run_resamples, seed_key
from sdmc.core.result import asymptotic_decision, resampled_decision
from sdmc.monotonicity import cells, competitors, kernel
from sdmc.monotonicity.kernel import Evidence, Prepared
from sdmc.monotonicity.sigma import has_heavy_tails
from sdmc.monotonicity.weights import Weighting
from sdmc.monotonicity.windows import THINNED_ABOVE, Windows

_NOISE_AT_ONCE = 2**25  # rows times resamples
_MOST_DRAWS = 150_000_000  # windows times resamples, all of which the step-down needs
QUADRATIC_ROWS = {"gsv": 4000, "ghjk": 10_000, "chetverikov": 10_000}

_examine = compiled(cells.examine, "weighting")
_select = compiled(kernel.select, "column", hot=False)
_gsv_statistics = compiled(competitors.gsv_statistics, hot=False)
_ghjk_statistic = compiled(competitors.ghjk_statistic, hot=False)
_ghjk_null = compiled(competitors.ghjk_null, "n")


class Settings(NamedTuple):
    n_resamples: int
    alpha: float
    seed: int


class Finding(NamedTuple):
    decision: dict[str, Any]
    windows: Windows  # (cells, S)
    statistics: np.ndarray  # (cells * S,); -inf for windows left out
    selected: np.ndarray


def _require_a_window(statistics: np.ndarray) -> None:
    if not np.isfinite(statistics).any():
        raise InputError(
            "No window holds two values of x and some noise. Widen bandwidths or region; or, if y "
            "is an exact polynomial in x, use sigma='rice'."
        )


def chetverikov(
    data: Prepared,
    windows: Windows,
    weighting: Weighting,
    critical: str,
    gamma: float,
    settings: Settings,
    unit: float = 1.0,
) -> Finding:
    n_resamples, alpha, seed = settings
    count = windows.locations.size
    if count * n_resamples > _MOST_DRAWS:
        raise InputError(
            f"With {count:,} windows, n_resamples can be at most {_MOST_DRAWS // count:,}. "
            "Lower it, or give fewer bandwidths."
        )
    chunks: list[Evidence] = []

    def draw(numbers: np.ndarray) -> Any:
        found = jax.device_get(_examine(seed_key(seed), numbers, data, windows, weighting))
        _require_a_window(found.statistics)
        chunks[:] = [found]  # each has the same statistics
        return found.draws.T

    draws: Any = run_resamples(draw, n_resamples, min(1024, _NOISE_AT_ONCE // data.x.shape[1]))
    statistics = np.asarray(chunks[0].statistics)[:, 0]
    chosen = jax.device_get(_select(chunks[0]._replace(draws=draws.T), 0, gamma)[critical])
    decision = resampled_decision(statistics.max(), chosen.null, alpha, unit)
    return Finding(decision, windows, statistics * unit, chosen.windows)


def hall_heckman(data: Prepared, bandwidths: np.ndarray | None, settings: Settings) -> Finding:
    x = data.x[0]
    fractions = None if bandwidths is None else bandwidths / (np.ptp(x) / 2)
    per_length = 400 if len(x) > THINNED_ABOVE else None
    runs = competitors.run_windows(x, competitors.run_lengths(len(x), fractions), per_length)
    windows = Windows(runs.locations[None], runs.bandwidths[None])
    if has_heavy_tails(data.y[0]):  # one large error then sets a slope, which normal draws miss
        data = data._replace(permute=np.ones(1, bool))  # type: ignore[arg-type]
    sigma = float(np.sqrt(data.variances[0, 0, 0]) * data.y_unit[0])
    return chetverikov(data, windows, competitors.SLOPE, "plug-in", settings.alpha, settings, sigma)


def gsv(data: Prepared, bandwidths: np.ndarray | None, settings: Settings) -> Finding:
    x, y = data.x[0], data.y[0]
    if bandwidths is not None and (len(bandwidths) > 1 or bandwidths[0] >= np.ptp(x)):
        raise InputError("method='gsv' takes one bandwidth, smaller than the range of x.")
    h = competitors.gsv_bandwidth(x) if bandwidths is None else bandwidths[0]
    statistics = np.asarray(_gsv_statistics(x, y, h))
    _require_a_window(statistics)
    pvalue, critical = competitors.gsv_decision(statistics.max(), x, h, settings.alpha)
    decision = asymptotic_decision(statistics.max(), pvalue, critical, settings.alpha)
    windows = Windows(x[None], np.full((1, len(x)), h))
    return Finding(decision, windows, statistics, np.ones(len(x), bool))


def ghjk(data: Prepared, bandwidths: np.ndarray | None, settings: Settings) -> Finding:
    x, y = data.x[0], data.y[0]
    order_key, null_key = jax.random.split(seed_key(settings.seed))
    run, first, last = (int(value) for value in _ghjk_statistic(order_key, x, y))
    null = run_resamples(lambda b: _ghjk_null(null_key, b, len(x)), settings.n_resamples, 256)
    half = (x[last] - x[first]) / 2
    windows = Windows(jnp.array([[x[first] + half]]), jnp.array([[half]]))
    decision = resampled_decision(run, null, settings.alpha)
    return Finding(decision, windows, np.array([float(run)]), np.ones(1, bool))


COMPETITORS = {
    "gsv": ("Ghosal-Sen-van der Vaart", gsv),
    "ghjk": ("Gijbels-Hall-Jones-Koch", ghjk),
    "hh": ("Hall-Heckman", hall_heckman),
}
