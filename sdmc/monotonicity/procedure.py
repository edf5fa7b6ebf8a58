"""Run each method's kernel on the user's data, and turn its output into a decision."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from sdmc.compiler.padding import SMALL, padded, padded_size
from sdmc.compiler.programs import compiled
from sdmc.core.display.result import asymptotic_decision, resampled_decision
from sdmc.core.errors import InputError
from sdmc.core.validation import Resampling
from sdmc.inference.runner import on_host
from sdmc.inference.wild import Multipliers
from sdmc.monotonicity import plan
from sdmc.monotonicity.kernel import competitors, slices
from sdmc.monotonicity.kernel.chetverikov import Prepared
from sdmc.monotonicity.kernel.models import Regression, knots_for
from sdmc.monotonicity.kernel.sigma import default_degree, has_heavy_tails
from sdmc.monotonicity.kernel.weights import Weighting
from sdmc.monotonicity.kernel.windows import THINNED_ABOVE, Windows
from sdmc.monotonicity.window_choice import choose_bins
from sdmc.sampling.designs import are_many

_MOST_DRAWS = 150_000_000  # the most windows times resamples, as the step-down holds them all
_BASIC_BANDWIDTHS = 4  # a small sample has about so many windows for each row
QUADRATIC_ROWS = {"gsv": 4000, "ghjk": 10_000, "chetverikov": 10_000}

_prepare = compiled(slices.prepare, "sigmas", "degree", "knots", hot=False)


class MonotonicityFinding(NamedTuple):
    decision: dict[str, Any]
    windows: Windows  # (slices, S)
    statistics: np.ndarray  # (slices * S,); -inf for windows left out
    selected: np.ndarray
    thinned: bool = False  # whether the windows' locations lie on a coarser grid than x
    sparse: int = 0  # how many windows were left out for their few rows
    binned: bool = False  # whether nearly equal x were taken as tied


def _each_row(function: Callable[[Any], Any], data: Prepared) -> Prepared:
    """Apply ``function`` to the arrays of shape (slices, rows, ...)."""
    names = "x", "y", "variances", "neighbours", "error", "weights", "group"
    per_row = {name: getattr(data, name) for name in names}
    return data._replace(**jax.tree.map(function, per_row))


def prepare(sample: Regression, estimator: str, degree: int | None) -> Any:
    """Run `slices.prepare` on padded slices, and cut the padding off again."""
    n = sample.x.shape[1]
    if degree is None and estimator in ("residual", "polynomial"):
        degree = default_degree(estimator, n)
    plain = sample.controls is None and sample.instruments is None
    longer = jax.tree.map(lambda column: padded(column, padded_size(n), axis=1), sample)
    data = _prepare(longer, (estimator,), degree, None if plain else knots_for(n))
    return _each_row(lambda array: array[:, :n], jax.device_get(data))


def _padded(data: Prepared, windows: Windows, costly: bool) -> tuple[Prepared, Windows]:
    rows, count = padded_size(data.x.shape[1], costly), windows.locations.shape[1]
    padded_length = max(
        padded_size(count), _BASIC_BANDWIDTHS * rows if rows <= SMALL // len(data.x) else 0
    )
    longer = _each_row(lambda array: padded(array, rows, axis=1), data)
    x: Any = padded(data.x, rows, np.inf, 1)
    return longer._replace(x=x), Windows(
        padded(windows.locations, padded_length, np.inf, 1),
        padded(windows.bandwidths, padded_length, 1, 1),
    )


def _require_a_window(statistics: np.ndarray) -> None:
    if not np.isfinite(statistics).any():
        raise InputError(
            "No window holds two values of x and some noise. Widen bandwidths or region; or, if y "
            "is an exact polynomial in x, use sigma='rice'."
        )


def by_chetverikov(
    data: Prepared,
    windows: Windows,
    weighting: Weighting,
    critical: str,
    gamma: float,
    settings: Resampling,
    unit: float = 1.0,
    scheme: Multipliers | None = None,
) -> MonotonicityFinding:
    n_resamples, alpha, _ = settings
    count = windows.locations.size
    if count * n_resamples > _MOST_DRAWS:
        raise InputError(
            f"With {count:,} windows, n_resamples can be at most {_MOST_DRAWS // count:,}. "
            "Lower it, or give fewer bandwidths."
        )
    length, real_windows = data.x.shape[1], windows.locations.shape[1]
    longer, padded_length = _padded(data, windows, costly=not weighting.by_prefix_sums)
    rows, bins = longer.x.shape[1], None
    if scheme is not None:
        n = len(scheme.of_row)
        scheme = scheme.padded([n], [padded_size(n)])
        if are_many([n]) and (bins := choose_bins(np.asarray(data.x), windows)) is not None:
            bins = bins._replace(of_row=padded(bins.of_row, rows, axis=1))  # type: ignore[arg-type]
    with on_host(settings, rows, light=512) as runner:
        longer, known = jax.device_put(longer), plan.Shortcuts(length=length, bins=bins)
        of_windows, (selections,) = plan.run(
            runner, longer, padded_length, weighting, scheme, gamma, known
        )
    _require_a_window(np.asarray(of_windows))
    chosen = jax.device_get(selections[critical])
    statistics, selected = (
        np.reshape(array, (len(data.x), -1))[:, :real_windows].ravel()
        for array in (of_windows, chosen.windows)
    )
    decision = resampled_decision(statistics.max(), chosen.null[:n_resamples], alpha, unit)
    return MonotonicityFinding(
        decision, windows, statistics * unit, selected, binned=bins is not None
    )


def hall_heckman(
    data: Prepared, bandwidths: np.ndarray | None, settings: Resampling
) -> MonotonicityFinding:
    x = data.x[0]
    fractions = None if bandwidths is None else bandwidths / (np.ptp(x) / 2)
    per_length = 400 if len(x) > THINNED_ABOVE else None
    runs = competitors.run_windows(x, competitors.run_lengths(len(x), fractions), per_length)
    windows = Windows(runs.locations[None], runs.bandwidths[None])
    # Shuffle tied x, which arrive sorted by y.
    mixed = np.lexsort((np.random.default_rng(0).random(len(x)), x))
    # One large error can set a local slope, which normal draws would not imitate. So permute y.
    if has_heavy_tails(data.y[0, mixed]):
        data = data._replace(permute=np.ones(1, bool))  # type: ignore[arg-type]
    sigma = float(np.sqrt(data.variances[0, 0, 0]) * data.y_unit[0])
    return by_chetverikov(
        data, windows, competitors.SLOPE, "plug-in", settings.alpha, settings, sigma
    )


def gsv(data: Prepared, bandwidths: np.ndarray | None, settings: Resampling) -> MonotonicityFinding:
    x, y = data.x[0], data.y[0]
    if bandwidths is not None and (len(bandwidths) > 1 or bandwidths[0] >= np.ptp(x)):
        raise InputError("method='gsv' takes one bandwidth, smaller than the range of x.")
    h = competitors.gsv_bandwidth(x) if bandwidths is None else bandwidths[0]
    with on_host(settings) as runner:
        statistics, pvalue, critical = plan.by_gsv(runner, x, y, h)
    _require_a_window(statistics)
    decision = asymptotic_decision(statistics.max(), pvalue, critical, settings.alpha)
    windows = Windows(x[None], np.full((1, len(x)), h))
    return MonotonicityFinding(decision, windows, statistics, np.ones(len(x), bool))


def ghjk(
    data: Prepared, bandwidths: np.ndarray | None, settings: Resampling
) -> MonotonicityFinding:
    x, y = data.x[0], data.y[0]
    size = padded_size(len(x), costly=True)
    with on_host(settings, size) as runner:
        of_order, of_null = (replace(runner, key=key) for key in jax.random.split(runner.key))
        run, first, last = map(int, plan.by_ghjk(of_order, x, y))
        null = plan.ghjk_null(of_null, len(x), size)
    half = (x[last] - x[first]) / 2
    windows = Windows(np.array([[x[first] + half]]), np.array([[half]]))
    decision = resampled_decision(run, null, settings.alpha)
    return MonotonicityFinding(decision, windows, np.array([float(run)]), np.ones(1, bool))


COMPETITORS = {
    "gsv": ("Ghosal-Sen-van der Vaart", gsv),
    "ghjk": ("Gijbels-Hall-Jones-Koch", ghjk),
    "hh": ("Hall-Heckman", hall_heckman),
}
