"""The text that several public docstrings share, written once."""

import re
import textwrap
from typing import TypeVar

T = TypeVar("T")

SHARED = {
    "n_resamples": """
n_resamples : int
    The number B of resamples. The smallest possible p-value is 1 / (1 + B).""",
    "alpha": """
alpha : float
    The significance level. Intervals and bands have level 1 - ``alpha``.""",
    "seed": """
seed : int
    Fixes the random draws. The same data and seed give the same result.""",
    "nan_policy": """
nan_policy : {"raise", "omit"}
    Whether a missing value is an error, or its row is dropped and counted.""",
    "two_samples": """
x, y : array_like or Imputed
    The two samples. Pandas objects are matched by position, not by index. Ordered categories
    are taken as ranks, at order 1 only.
%(layout)s""",
    "two_columns": """
x, y : array_like or Imputed
    The two samples. Pandas objects are matched by position, not by index.
%(layout)s""",
    "data": """
data : DataFrame or dict, optional
    A table in which any column may then be given by its name, and several by a list of names.""",
    "layout": """
paired : bool
    True if row i of ``x`` and row i of ``y`` describe the same unit, as in a panel. False if
    they are separate samples. It must be given with ``y``.
%(data)s
by, groups : array_like and pair, optional
    In place of ``y``: each row's group, and the two groups whose values of ``x`` are compared. The
    design and any controls then describe all the rows, and are not pairs.
id : array_like, optional
    With ``by``: each row's unit, which pairs the two groups' rows.
separate : bool
    With ``by``: True if the groups are separate surveys, such as countries or years.
labels : (str, str), optional
    What the result calls the two samples.""",
    "order": """
order : int
    1 compares the distribution functions: the shares at or below each threshold.
    2 compares their integrals, the mean shortfalls. Each further order integrates again.""",
    "dominance_method": """
method : {"lsw", "as", "bd", "dh", "ks"}
    "lsw" (Linton, Song and Whang) integrates the squared violation, and suits broad ones.
    "as" (Andrews and Shi) takes the largest t ratio, and suits narrow ones. The others take the
    largest violation: Barrett and Donald's test, Donald and Hsu's, and a variant of the latter.
tilt : bool
    Whether to choose the points at which the null may bind by empirical likelihood (Lok and
    Tabri 2019). That adds power when the curves cross. It has no effect on "bd".""",
    "nondominance_critical": """
critical : {"normal", "bootstrap"}
    Compare the smallest t ratio with the normal distribution (Student's under a design's
    bootstrap), or with resamples in which the curves touch. The latter has more power.
correction : bool
    Shrink the t ratios that rest on few observations. Without this, the test establishes
    dominance too often on rare outcomes, or if few pairs differ.""",
    "controls": """
controls : pair of array_like or DataFrame, optional
    x's covariates and y's, for independent samples. Both samples are then reweighted to have the
    covariates of the two together (Graham, Pinto and Egel 2012). Text and categoricals are
    categories.""",
    "weights": """
weights : array_like, optional
    Sampling weights, one for each row.""",
    "survey": """
design : Survey, optional
    The whole design, in place of the keywords for weights, clusters and replicates.""",
    "labels": """
cluster, strata : array_like, optional
    The label of each row's primary sampling unit, and of its stratum. Clusters are then
    resampled whole, within strata. A row of weight zero still counts in the design.""",
    "survey_or_labels": """
design : Survey or pair of Surveys, optional
    The whole design, replicate weights included, in place of the next three keywords.
%(weights)s
%(labels)s
block_length : float or "auto", optional
    For rows in time order: the length of the blocks that are resampled.
resampling : {"auto", "bootstrap", "signs"}
    "bootstrap" draws rows, clusters or blocks with replacement. "signs" is the jackknife here, with
    normal multipliers for a band. "auto" takes it for few or unequal clusters, and for
    ``block_length="auto"``.""",
    "pairs_of_labels": """
With ``paired=False``, give ``weights``, ``cluster`` and ``strata`` as pairs: (x's, y's). Equal
labels in the two samples mean the same cluster. The imputations of an `Imputed` are pooled.""",
    "design": """
%(survey)s
%(labels)s
replicate_weights : array_like of shape (rows, replicates), optional
    The survey's replicate weights, in place of those labels.
replicate_type : str, optional
    How the replicates were made: "brr", "fay", "jackknife", "jk2", "jkn",
    "successive-differences" or "bootstrap". The survey's documentation says which.
fay_rho : float, optional
    Fay's coefficient, for the type "fay". By default it is read from the weights.
replicate_scale : float or array_like, optional
    The factor on each replicate's squared deviation, if it is not the type's own.
block_length : float or "auto", optional
    For rows in time order: the length of the blocks that are resampled.
resampling : {"auto", "bootstrap", "signs"}
    "bootstrap" draws rows, clusters or blocks with replacement. "signs" is the wild bootstrap with
    Rademacher weights, and holds its level on more designs. "auto" takes it for few or unequal
    clusters, and for ``block_length="auto"``. With very many rows "signs" is far faster.""",
    "dependent_rows": """
%(survey)s
%(weights)s
cluster : array_like, optional
    The label of each row's cluster, such as its village. Rows of one cluster may be dependent.
block_length : float or "auto", optional
    For rows in time order: the length of blocks that are nearly independent of each other.
resampling : {"auto", "bootstrap", "signs"}
    "bootstrap" is the usual procedure, for independent rows of equal weight. "signs" is the wild
    bootstrap with Rademacher weights on the clusters, blocks or rows. "auto" takes it if there is a
    design. With very many rows "signs" is far faster.""",
    "no_design": """
design, weights, cluster, block_length : None
    These are refused, as no resampling of this estimate has been shown to hold with a design.""",
    "pairs_of_arguments": """
With ``paired=False``, give ``weights``, ``cluster``, ``strata`` and ``replicate_weights`` as
pairs: (x's, y's). Equal labels in the two samples mean the same cluster. ``design`` may be a pair
too: two domains of one `Survey`, or two separate Surveys.""",
    "family": """
family : {"cf", "mgf", "cdf"}
    Compare characteristic, moment generating or distribution functions. "mgf" needs bounded
    data, and "cdf" depends on ranks only.
standardize : bool
    Whether to centre each column and divide it by its standard deviation.""",
    "moment_options": """
equalities : sequence of int
    The numbers, from 0, of the columns whose mean is zero under the null.
selection : {"gms", "two-step", "none"}
    Which moments count in the resamples. "gms" drops those that are clearly slack (Andrews and
    Soares 2010). "two-step" shifts each by a confidence bound (Romano, Shaikh and Wolf 2014), and
    adds alpha / 10 to the p-value. "none" keeps them all.
tilt : bool
    Whether "gms" judges slackness under the empirical-likelihood weights that obey the null. That
    adds power if the moments are positively correlated. It has no effect on the other two.""",
    "moment_design": """
design : Survey, optional
    The whole design, replicate weights included, in place of the next three keywords.
%(weights)s
%(labels)s
block_length : float or "auto", optional
    For rows in time order: the length of the blocks that are resampled.
resampling : {"auto", "bootstrap", "signs"}
    As in `dominance_test`.""",
    "separable_model": """
rho : callable
    ``rho(x, y, theta)`` returns the model's disturbances w, of shape (n,) or (n, k). It must be
    written with ``jax.numpy``. It gets ``x`` and ``y`` as arrays of the shapes given here.
x, y : array_like or DataFrame
    The exogenous and the endogenous variables.
bounds : list of (low, high)
    The range to search, for each entry of theta.""",
    "auction_bids": """
bids, auction : array_like
    Each bid, and the label of its auction.
pair : {"two-bids", "bid-count", "min-count", "min-of-two-count"}
    What to compare. "two-bids" takes two bids at random. The others set the number of bids
    against a random bid, against the lowest, or against the lower of two random bids.
procurement : bool
    True if the lowest bid wins. More bidders should then lower the bids, so their number is
    negated.""",
    "study_functions": """
generate : callable
    ``generate(key, **cell)`` draws one sample. A cell is one combination of the grid's values.
analyse : callable, or dict of callables
    ``analyse(key, sample)`` returns ``{method: {measure: number}}``. It also gets any axis of
    the grid that it names as a parameter. A measure may be a vector of fixed length, whose
    entries the results number in the column ``entry``. A true ``failed`` among a method's measures,
    or a ``pvalue`` of NaN, fails the method. Any other value that is not finite fails its measure.
    In a dict, each function runs on its own, on the same samples. It may return just
    ``{measure: number}``, as the method that its key names.""",
    "engine": """
engine : {"jax", "python"}
    With "jax" both functions must be written in JAX, and are compiled. With "python" they may
    be any code, and get a `numpy.random.Generator` in place of the key. An exception in one
    replication then counts as a failure. With "jax", a function in a dict that JAX cannot trace
    runs in this way too, on the same samples as the rest.""",
    "key": """
key : jax.Array
    A JAX random key, for the resamples.""",
    "kernel_design": """
design, weights, cluster, block_length, resampling : optional
    As there. A Survey cannot hold traced arrays. In the keywords, weights must be positive, and
    labels must be numbers. Labels in NumPy arrays are faster than traced ones. Weights that are
    traced take the wild bootstrap, even if they turn out equal.""",
    "kernel_samples": """
%(key)s
x, y : array of shape (n,), or Imputed
    The two samples.
design : Survey or pair of Surveys, optional
    It cannot hold traced arrays. The keywords below can.
weights, cluster, strata : array or pair of arrays, optional
    Weights must be positive, and labels must be numbers. Labels in NumPy arrays are faster than
    traced ones, as their count is known. A stratum with one cluster sets ``failed``.""",
    "kernel_controls": """
controls : pair of arrays of shape (n,) or (n, k), optional
    Numbers only, so give a category as dummies. Poor overlap sets ``failed``.""",
    "kernel_raises": """
Raises
------
InputError
    If an option is invalid, or JAX is not in float64 mode.""",
    "kernel_returns": """
Returns
-------
dict
    The scalars ``statistic``, ``pvalue``, ``reject`` and ``failed``. If ``failed`` is true, as
    for data that are not finite, the others mean nothing. A method that resamples also gives
    ``resampled``, its first resample's statistic, for `sdmc.SimulationResult.warp_speed`.

%(kernel_raises)s""",
    "result_fields": """
method : str
    The test or estimator that was run.
rows_used, rows_dropped : int
    How many rows went in, and how many were left out, as for missing values.
notes, warnings : tuple of str
    What was decided about the data, and any reasons to doubt the result.""",
    "test_fields": """
null_hypothesis, alternative_hypothesis : str
    The hypotheses in words.
statistic, critical_value : float
    The test rejects if the first exceeds the second.
pvalue : float
    With B resamples, (1 + the number whose statistic is at least the sample's) / (1 + B).
alpha : float
    The significance level.
reject : bool
    Whether ``pvalue <= alpha``. False does not show that the null hypothesis is true.
null_distribution : ndarray or None
    The resamples' statistics; None if the p-value does not come from them.
%(design_fields)s
%(result_fields)s""",
    "two_sample_fields": """
paired : bool
    Whether the rows of x and y describe the same units.
n_strata, n_replicates, n_imputations : int or None
    The design's further dimensions; None where they do not apply.""",
    "control_fields": """
controls : tuple of str or None
    The names of the controls. This field and the next two are None without controls.
propensity : (ndarray, ndarray)
    For the rows of x, and of y: the fitted chance that a row with its controls is one of x.
imbalance : (float, float)
    The largest gap between the samples' distribution functions of a control, before reweighting
    and after.""",
    "confidence_band": """
confidence_band : (ndarray, ndarray)
    The lower and the upper edge of a band that covers the true difference on the whole grid at
    once, with chance 1 - ``alpha``.""",
    "design_fields": """
design : str
    How the rows came into the sample.
resampling : {"bootstrap", "signs"}
    "signs" for the wild bootstrap with Rademacher weights, and "bootstrap" for its usual procedure.
    Lorenz curves, quantiles and almost dominance impose no null: there "signs" means that the
    jackknife ran instead.
n_clusters, block_length : number or None
    The design's dimensions; None where they do not apply.""",
    "draws": """
%(n_resamples)s
%(alpha)s
%(seed)s
%(nan_policy)s""",
}


def _filled(text: str) -> str:
    def shared(match: re.Match[str]) -> str:
        return textwrap.indent(_filled(SHARED[match[2]]).strip(), match[1])

    return re.sub(r"^( *)%\((\w+)\)s$", shared, text, flags=re.MULTILINE)


def with_shared_text(documented: T) -> T:
    """Replace each line ``%(name)s`` of a docstring by the shared text of that name."""
    documented.__doc__ = documented.__doc__ and _filled(documented.__doc__)
    return documented
