"""The public dominance tests of two samples."""

from dataclasses import replace
from typing import Any, Literal

from numpy.typing import ArrayLike

from sdmc.core import remarks, validation
from sdmc.core.columns import label
from sdmc.core.result import announced
from sdmc.dominance import kernel, procedure
from sdmc.dominance.conclusions import Data, result_of
from sdmc.dominance.inputs import MAX_ORDER, read_inner_interval, read_interval, read_samples
from sdmc.dominance.procedure import Settings
from sdmc.dominance.result import DominanceResult
from sdmc.dominance.surveys import DesignArguments, check_combination, read_survey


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
    cluster: Any = None,
    strata: Any = None,
    replicate_weights: Any = None,
    replicate_type: str | None = None,
    fay_rho: float | None = None,
    replicate_scale: float | None = None,
    block_length: float | Literal["auto"] | None = None,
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
    cluster, strata : array_like or pair of array_like, optional
        Each row's primary sampling unit and stratum, given like ``weights``. Equal labels in x and
        y mean the same cluster. A row of weight zero still counts in the design.
    replicate_weights : array_like or pair of array_like, optional
        In place of those labels, a column for each of the survey's replicates.
    replicate_type : {"brr", "fay", "jackknife", "successive-differences", "bootstrap"}, optional
    fay_rho, replicate_scale : float, optional
        Fay's coefficient, which is otherwise read from the weights; or, for any type, the factor
        in front of the variance's sum of squares.
    block_length : float or "auto", optional
        For time series: the mean length of the stationary bootstrap's blocks. The rows must be in
        time order.
    n_resamples, alpha, seed
        The number of bootstrap samples, the level, and the seed of the draws. The confidence band
        has level 1 - ``alpha``.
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
    settings = read_settings(kernel.name_of_test(method, tilt), order, n_resamples, alpha, seed)
    design = DesignArguments(
        cluster, strata, replicate_weights, replicate_type, fay_rho, replicate_scale, block_length
    )
    data = read_data(x, y, paired, weights, design, settings.order, nan_policy)
    interval = read_interval(interval, *data.columns)
    if tilt and method == "bd":
        idle = "tilt has no effect on the Barrett-Donald test, which selects no moments."
        data = replace(data, notes=[*data.notes, idle])
    finding = procedure.run(data.samples, data.survey.design, interval, settings)
    return announced(result_of(data, interval, settings, finding))


def nondominance_test(
    x: ArrayLike,
    y: ArrayLike,
    *,
    paired: bool,
    interval: tuple[float, float],
    order: int = 1,
    critical: Literal["normal", "bootstrap"] = "normal",
    weights: ArrayLike | tuple[ArrayLike, ArrayLike] | None = None,
    cluster: Any = None,
    strata: Any = None,
    replicate_weights: Any = None,
    replicate_type: str | None = None,
    fay_rho: float | None = None,
    replicate_scale: float | None = None,
    block_length: float | Literal["auto"] | None = None,
    n_resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: Literal["raise", "omit"] = "raise",
) -> DominanceResult:
    """Test the null that ``x`` does not dominate ``y``. Rejecting establishes that it does.

    Parameters
    ----------
    interval : (float, float)
        Where dominance is to be shown. It must lie within the range of both samples.
    critical : {"normal", "bootstrap"}
        Compare the least of -D(t) / se(t) with the normal law (Student's under a design), or with
        resamples in which the curves touch. Those have more power.
    x, y, paired, order, weights, n_resamples, alpha, seed, nan_policy
        As in `dominance_test`, and so are the arguments that give the sampling design.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> before, after = np.random.default_rng(0).lognormal(size=(2, 500))
    >>> sdmc.nondominance_test(2 * after, before, paired=False, interval=(0.5, 3)).reject
    True

    References
    ----------
    Kaur, Prakasa Rao and Singh (1994); Davidson and Duclos (2013).
    """
    settings = read_settings(kernel.name_of_establishing(critical), order, n_resamples, alpha, seed)
    design = DesignArguments(
        cluster, strata, replicate_weights, replicate_type, fay_rho, replicate_scale, block_length
    )
    data = read_data(x, y, paired, weights, design, settings.order, nan_policy)
    interval = read_inner_interval(interval, data.names, *data.columns)
    finding = procedure.run(data.samples, data.survey.design, interval, settings)
    return announced(result_of(data, interval, settings, finding))


def read_settings(test: str, order: Any, n_resamples: Any, alpha: Any, seed: Any) -> Settings:
    order = validation.check_integer("order", order, 1, MAX_ORDER)
    return Settings(test, order, *validation.read_resampling(n_resamples, alpha, seed))


def read_data(
    x: Any, y: Any, paired: Any, weights: Any, design: DesignArguments, order: int, nan_policy: str
) -> Data:
    paired = validation.check_flag("paired", paired)
    check_combination(design)
    names = label(x, "x"), label(y, "y")
    names = names if names[0] != names[1] else (f"{names[0]} (x)", f"{names[1]} (y)")
    in_time = design.block_length is not None
    samples, notes, warnings = read_samples(x, y, weights, paired, order, nan_policy, in_time)
    survey = read_survey(design, samples)
    if weightless := sum(int(s.complete.sum()) - len(s.rows) for s in samples):
        fate = "count only in the design," if design.has_labels else "were dropped"
        notes.append(f"{weightless:,} row(s) {fate} because their weight is zero.")
    for role in ("cluster", "strata", "replicate_weights"):
        if (given := getattr(design, role)) is not None:
            for sample, own in zip((x, y), [given] if paired else given, strict=False):
                warnings += remarks.order_warnings({"the sample": sample, role: own})
    return Data(names, samples, survey, notes, warnings)
