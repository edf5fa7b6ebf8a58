"""The public monotonicity test."""

from __future__ import annotations

from typing import Any, Literal

from numpy.typing import ArrayLike

from sdmc.choices import (
    ControlModel,
    MonotonicityCritical,
    MonotonicityMethod,
    NanPolicy,
    SigmaEstimator,
    values_of,
)
from sdmc.core import validation
from sdmc.core.columns import ColumnLike, is_dates, label, refuse_quadratic_cost
from sdmc.core.display.docstrings import with_shared_text
from sdmc.core.display.result import announced
from sdmc.core.errors import InputError
from sdmc.core.execution import computing
from sdmc.core.frames import takes_columns
from sdmc.inference.choice import refuse_design
from sdmc.monotonicity import procedure
from sdmc.monotonicity.conclusions import Question, result_of
from sdmc.monotonicity.inputs import MonotonicityInputs, read_inputs
from sdmc.monotonicity.kernel.chetverikov import CRITICAL_VALUES, Prepared
from sdmc.monotonicity.kernel.sigma import ESTIMATORS
from sdmc.monotonicity.kernel.weights import check_weighting
from sdmc.monotonicity.kernel.windows import check_min_window_rows
from sdmc.monotonicity.procedure import COMPETITORS, QUADRATIC_ROWS
from sdmc.monotonicity.result import MonotonicityResult
from sdmc.monotonicity.window_choice import (
    choose_windows,
    drop_sparse,
    read_bandwidths,
    read_region,
)
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.survey import Survey, with_survey

# A control is collinear if x and the other controls leave less than this share of its spread.
_COLLINEAR = 1e-6


@takes_columns
@with_shared_text
def monotonicity_test(
    x: ArrayLike,
    y: ArrayLike,
    *,
    data: Any = None,
    increasing: bool = True,
    method: MonotonicityMethod = "chetverikov",
    critical: MonotonicityCritical = "step-down",
    sigma: SigmaEstimator | ArrayLike = "local-rice",
    degree: int | None = None,
    k: float = 0,
    kernel: str = "epanechnikov",
    bandwidths: ArrayLike | None = None,
    region: tuple[Any, Any] | None = None,
    controls: ColumnLike = None,
    model: ControlModel = "partially-linear",
    instruments: ColumnLike = None,
    selected: ArrayLike | None = None,
    gamma: float = 0.01,
    min_window_rows: int | None = None,
    design: Survey | None = None,
    weights: ArrayLike | None = None,
    cluster: ColumnLike = None,
    block_length: float | Literal["auto"] | None = None,
    resampling: str = "auto",
    n_resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: NanPolicy = "raise",
) -> MonotonicityResult:
    """Test the null hypothesis that the mean of ``y`` never falls as ``x`` rises.

    The test looks for a fall within windows of x of several widths, and takes the strongest
    evidence. Rejecting shows that the mean falls somewhere, and the result says where. Not
    rejecting does not show that the mean rises: a flat one obeys the null too.

    Parameters
    ----------
    x, y : array_like
        The regressor and the outcome. Ties in ``x`` are welcome. It may hold ordered categories, or
        dates, which count in days.
    increasing : bool
        False tests that the mean never rises.
    method : {"chetverikov", "gsv", "ghjk", "hh"}
        Chetverikov's test, or one of its three competitors. Those take no covariates or region,
        and have their own weights, sigma and critical value.
    critical : {"plug-in", "one-step", "step-down"}
        How to find the critical value, in order of rising power. The last two leave out the
        windows in which the null clearly holds.
    sigma : {"local-rice", "rice", "residual", "polynomial"} or array_like
        How to estimate the noise's standard deviation, or its value in each row.
    degree : int, optional
        Of the polynomial behind "residual" (by default n^(1/3)) and "polynomial" (3).
    k : float
        Each pair of rows is weighted by their distance in x, raised to this power.
    kernel : str
        The shape of the weights within a window: "epanechnikov", "uniform", "triangular",
        "biweight", "triweight", "tricube" or "cosine".
    bandwidths : array_like, optional
        The windows' half-widths, in the units of x. The default is the paper's basic set.
    region : (float, float), optional
        Centre the windows only at values of x in this range.
    controls : array_like or DataFrame, optional
        Covariates to hold fixed. Text and categorical columns are categories.
    model : {"partially-linear", "additive", "nonparametric"}
        How the controls enter: linearly, through a smooth function of each, or freely, in which
        case only rows with similar controls are compared.
    instruments : array_like or DataFrame, optional
        Instruments for an endogenous x; with ``selected``, the variables that move selection only.
    selected : array_like, optional
        1 where y is observed, else 0. y may be missing where it is 0.
    gamma : float
        The error that each step of window selection may add to the level.
    min_window_rows : int, optional
        Leave out the windows with fewer rows; the paper has 0. The default is 40 if x is so uneven
        that some window is nearly empty, or with ``resampling="signs"``, and at most a third of the
        fullest window.
    %(dependent_rows)s
    %(draws)s
    %(data)s

    Returns
    -------
    MonotonicityResult
        The p-value and the decision, and the evidence in every window.

    Raises
    ------
    InputError
        If there are too few rows, a column is constant, the controls are collinear, no window holds
        two values of x, or the method does not take an option that was given.

    References
    ----------
    Chetverikov (2019), Testing Regression Monotonicity in Econometric Models.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> x = np.linspace(-1, 1, 200)
    >>> y = x**2 + np.random.default_rng(0).normal(0, 0.1, 200)
    >>> sdmc.monotonicity_test(x, y).reject
    True
    """
    increasing = validation.check_flag("increasing", increasing)
    validation.check_choice("method", method, values_of(MonotonicityMethod))
    validation.check_choice("critical", critical, CRITICAL_VALUES)
    estimator = (
        validation.check_choice("sigma", sigma, ESTIMATORS) if isinstance(sigma, str) else "given"
    )
    if degree is not None:
        degree = validation.check_integer("degree", degree, 0, 20)
        validation.check_choice("With a degree, sigma", estimator, ("residual", "polynomial"))
    weighting, widths = check_weighting(k, kernel), read_bandwidths(bandwidths)
    gamma = validation.check_number("gamma", gamma, 0, 0.5)
    min_window_rows = check_min_window_rows(min_window_rows)
    dated = is_dates(x)
    region = read_region(region, dated)
    settings = validation.read_resampling(n_resamples, alpha, seed)
    keywords = DesignArguments(cluster, block_length=block_length, resampling=resampling)
    weights, drawn = with_survey(design, weights, keywords)
    if method != "chetverikov":
        refuse_design(f"method={method!r}", "Use method='chetverikov'.", drawn, weights)
        extras = {"controls": controls, "instruments": instruments, "selected": selected}
        _refuse_extras(
            method, extras | {"region": region, "min_window_rows": min_window_rows}, widths
        )
    inputs = read_inputs(
        x, y, sigma, controls, model, instruments, selected, weights, drawn, nan_policy
    )
    wild = inputs.rows.sampling.multipliers
    if method in ("gsv", "ghjk") or (method != "hh" and not weighting.by_prefix_sums):
        culprit = (
            "a k other than 0, 1, 2, 3 or 4" if method == "chetverikov" else f"method={method!r}"
        )
        remedy = "Use method='chetverikov' with k=0 or k=1."
        refuse_quadratic_cost(culprit, inputs.rows_used, QUADRATIC_ROWS[method], remedy)
    sample = inputs.slices._replace(y=inputs.slices.y * (1 if increasing else -1))

    with computing():
        # The wild cluster bootstrap needs no sigma, so take the quickest estimate.
        data = procedure.prepare(sample, "rice" if method == "hh" or wild else estimator, degree)
        _refuse_collinear(data, inputs)
        if method == "chetverikov":
            windows, thinned = choose_windows(data.x, widths, region, kernel)
            windows, sparse = drop_sparse(data.x, windows, min_window_rows, wild is not None)
            finding = procedure.by_chetverikov(
                data, windows, weighting, critical, gamma, settings, scheme=wild
            )
            finding = finding._replace(thinned=thinned, sparse=sparse)
        else:
            finding = COMPETITORS[method][1](data, widths, settings)

    question = Question(method, critical, increasing, (label(x, "x"), label(y, "y")), dated)
    return announced(result_of(question, inputs, data, finding, settings))


def _refuse_extras(method: str, extras: dict[str, Any], bandwidths: Any) -> None:
    extras = extras | ({"bandwidths": bandwidths} if method == "ghjk" else {})
    for name, value in extras.items():
        if value is not None:
            raise InputError(f"method={method!r} takes no {name}. Use method='chetverikov'.")


def _refuse_collinear(data: Prepared, inputs: MonotonicityInputs) -> None:
    for name, novelty in zip(inputs.term_names, data.novelty[0], strict=False):
        if novelty < _COLLINEAR:
            raise InputError(
                f"The controls are collinear: {name} follows from x and the other controls, so "
                "its effect cannot be told from theirs. Leave it out."
            )
