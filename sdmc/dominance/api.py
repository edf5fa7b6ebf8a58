"""The public dominance test."""

from functools import partial
from typing import Any, Literal

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from sdmc.compiler.padding import padded, padded_size
from sdmc.compiler.programs import compiled
from sdmc.core import validation
from sdmc.core.columns import label
from sdmc.core.draws import seed_key
from sdmc.core.execution import computing, run_resamples
from sdmc.core.result import announced, resampled_decision, resolution_warnings
from sdmc.dominance import bootstrap, kernel
from sdmc.dominance.inputs import MAX_ORDER, Sample, read_interval, read_samples
from sdmc.dominance.methods import METHODS
from sdmc.dominance.pooled import Pooled, pool
from sdmc.dominance.result import DominanceResult
from sdmc.dominance.thin import TINY_SAMPLE
from sdmc.dominance.tilt import WORKING_SET, Status, Tilt

_LARGEST_WORKING_SET = 2048


def dominance_test(
    x: ArrayLike,
    y: ArrayLike,
    *,
    paired: bool,
    order: int = 1,
    interval: tuple[float, float] | None = None,
    method: Literal["lsw", "as", "bd", "dh", "ks"] = "lsw",
    tilt: bool = True,
    weights: ArrayLike | tuple[ArrayLike, ArrayLike] | None = None,
    n_resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: Literal["raise", "omit"] = "raise",
) -> DominanceResult:
    """Test the null hypothesis that ``x`` stochastically dominates ``y`` on an interval.

    Parameters
    ----------
    x, y : array_like
        The two samples. Pandas objects are matched by position, not by index. Ordered categories
        serve as ranks at order 1.
    paired : bool
        Whether row i of ``x`` and of ``y`` describe the same unit.
    order : int
        1 compares distribution functions, 2 their integrals, and so on.
    interval : (float, float), optional
        Where dominance is claimed. The default is the pooled range.
    method : {"lsw", "as", "bd", "dh", "ks"}
        Linton-Song-Whang, Andrews-Shi, Barrett-Donald, Donald-Hsu, or a plain supremum with
        Andrews and Shi's selection.
    tilt : bool
        Select the binding inequalities by empirical likelihood. No effect on "bd".
    weights : array_like or pair of array_like, optional
        Sampling weights: one array if paired, else one for each sample.
    n_resamples, alpha, seed
        The number of bootstrap samples, the level, and the seed of the draws.
    nan_policy : {"raise", "omit"}
        "omit" drops incomplete pairs, or each independent sample's own missing rows.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> before = np.random.default_rng(0).lognormal(size=200)
    >>> sdmc.dominance_test(before, 1.2 * before, paired=True).reject
    True

    References
    ----------
    Lok and Tabri (2019), An Improved Bootstrap Test for Restricted Stochastic Dominance.
    """
    paired = validation.check_flag("paired", paired)
    order = validation.check_integer("order", order, 1, MAX_ORDER)
    test = kernel.name_of_test(method, tilt)
    n_resamples, alpha = validation.check_resampling(n_resamples, alpha)
    seed = validation.check_seed(seed)
    names = label(x, "x"), label(y, "y")
    names = names if names[0] != names[1] else (f"{names[0]} (x)", f"{names[1]} (y)")
    samples, notes, warnings = read_samples(x, y, weights, paired, order, nan_policy)
    columns = tuple((values, s.weights) for s in samples for values in s.values)
    interval = read_interval(interval, columns[0][0], columns[1][0])

    with computing():
        pooled, evidence = _examine_with_room(samples, interval, order, test)
        draw = partial(_resample, seed_key(seed), pooled=pooled, events=evidence.events)
        null = run_resamples(
            partial(draw, tests=(test,)), n_resamples, kernel.chunk_limit(pooled), max(pooled.slots)
        )
    evidence = jax.device_get(evidence._replace(events=None))  # type: ignore[arg-type]
    on_grid, span = np.asarray(pooled.on_grid), np.float64(pooled.span)

    def curve(values: Array) -> np.ndarray:
        return np.asarray(values)[on_grid] * span ** (order - 1)

    tilt_notes, tilt_warnings = _tilt_remarks(evidence.tilt)
    notes, warnings = notes + tilt_notes, warnings + tilt_warnings
    if tilt and method == "bd":
        notes.append("tilt has no effect on the Barrett-Donald test, which selects no moments.")
    warnings += resolution_warnings(n_resamples, alpha) + _size_warnings(method, pooled)
    tilted = evidence.tilt is not None and evidence.tilt.status == Status.SOLVED
    unit = float(span ** METHODS[method].unit_power(order))
    claim = f"{names[1]} at order {order} on [{interval[0]:g}, {interval[1]:g}]"
    result = DominanceResult(
        _title=f"Stochastic dominance: {METHODS[method].title} test{', tilted' if tilted else ''}",
        method=method,
        null_hypothesis=f"{names[0]} stochastically dominates {claim}",
        alternative_hypothesis=f"{names[0]} does not dominate {claim}",
        **resampled_decision(float(evidence.statistics[0]), null[:, 0], alpha, unit),
        rows_used=sum(len(s.source) for s in samples),
        rows_dropped=sum(s.given - len(s.source) for s in samples),
        notes=tuple(notes),
        warnings=tuple(warnings),
        order=order,
        paired=paired,
        interval=interval,
        grid=np.asarray(pooled.t)[on_grid],
        difference=curve(evidence.difference),
        tilted_difference=curve(evidence.tilted_difference) if evidence.tilt else None,
        tilt_weights=_weights_as_given(evidence.tilt, samples, pooled) if evidence.tilt else None,
        contact_set=np.asarray(evidence.selections[0].contact_set)[on_grid],
        _band=curve(evidence.selections[0].band),
        _names=names,
        _samples=columns,
    )
    return announced(result)


def _pool_and_examine(
    data: Any, sizes: Any, order: int, test: str, working_set: int, few: bool
) -> tuple[Pooled, kernel.Evidence]:
    pooled = pool(*data, paired=len(sizes) == 1, order=order, sizes=sizes)
    return pooled, kernel.examine(pooled, (test,), working_set, few=few)


_examine = compiled(_pool_and_examine, "order", "test", "working_set", "few", hot=False)
_resample = compiled(kernel.resample, "tests")


def _examine_with_room(
    samples: list[Sample], interval: tuple[float, float], order: int, test: str
) -> tuple[Pooled, kernel.Evidence]:
    """Run the kernel, with a larger working set each time that the tilt fills it."""
    sizes = tuple(len(sample.source) for sample in samples)
    x, y = (padded(v, padded_size(len(v))) for sample in samples for v in sample.values)
    weights = tuple(padded(s.weights, padded_size(len(s.weights))) for s in samples)
    weighted = any((sample.weights < 1).any() for sample in samples)
    data = x, y, np.array(interval), weights if weighted else None
    few = bootstrap.has_few_events(sizes[0] + sizes[-1] + 2)
    # As in isotonic regression, the binding constraints grow in number like a root of n.
    size = max(WORKING_SET, round(3 * len(x) ** (1 / (2 * order + 1))))
    while True:
        pooled, evidence = _examine(data, sizes, order, test, size, few)
        status = None if evidence.tilt is None else int(evidence.tilt.status)
        if status != Status.WORKING_SET_FULL or size >= _LARGEST_WORKING_SET:
            return pooled, evidence
        size = min(3 * size, _LARGEST_WORKING_SET)


def _weights_as_given(tilt: Tilt, samples: list[Sample], pooled: Pooled) -> Any:
    parts = np.split(np.asarray(tilt.weights), pooled.slots[:1])
    restored = [s.in_given_order(p[: len(s.source)]) for s, p in zip(samples, parts, strict=False)]
    return restored[0] if pooled.paired else tuple(restored)


def _size_warnings(method: str, pooled: Pooled) -> list[str]:
    """Name the cases in which the experiments calibration and dominance_extensions find trouble."""
    rows, remedy = min(map(int, pooled.sizes)), "Read a p-value just below the level with care."
    if method == "as" and rows < 100:
        case, remedy = "under 100 rows", "Prefer method='lsw'."
    elif rows < TINY_SAMPLE:
        case = f"under {TINY_SAMPLE} rows"
    elif pooled.weighted and rows < 100:
        case = "under 100 weighted rows"
    elif pooled.weighted and pooled.order > 1 and rows < 1000:
        case = "under 1,000 weighted rows, above order 1"
    else:
        return []
    return [f"In simulations with {case}, this test can reject too often. {remedy}"]


def _tilt_remarks(tilt: Tilt | None) -> tuple[list[str], list[str]]:
    """Return the notes and the warnings that the solver's status calls for."""
    if tilt is None:
        return [], []
    if tilt.status == Status.NO_ROWS_LEFT:
        return ["No reweighting of the rows obeys the null, so the test is not tilted."], []
    if tilt.failed:
        full = tilt.status == Status.WORKING_SET_FULL
        cause = "needs too many constraints" if full else "did not converge"
        return [], [
            f"The empirical-likelihood solver {cause} (KKT residual {float(tilt.residual):.1e}). "
            "This is the untilted test, which is valid but may have less power."
        ]
    if tilt.zeroed:
        return [
            f"The tilt gives weight zero to {int(tilt.zeroed):,} row(s) that break the null where "
            "no other row can offset them. They still count in the statistic and the bootstrap."
        ], []
    return [], []
