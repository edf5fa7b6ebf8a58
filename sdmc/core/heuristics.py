"""The constants that correct the tests of two samples in small, thin or dependent samples.

None is in Lok and Tabri (2019), and no theorem fixes them. They were chosen by looking at the
rejection rates of the experiment named in each section, so they are known to work on data like
that experiment's, and not beyond. To change one, run that experiment and then another seed.
"""

# Thin samples (dominance/corrections/thin.py). Experiment: calibration.
# A sample is thin at t if it has few observations on one side of t. There its own variance is too
# small, and so is that of its resamples. Weighted observations count by Kish's effective size.

# The usual rule for a normal approximation to a count. For pairs, it counts the pairs that differ.
THIN_ROWS = 10
# With samples of like size, either is as likely to miss a tail, and the errors cancel. Beyond this
# ratio of sizes a studentised supremum finds the smaller sample's gaps ("visits 1:2").
UNEQUAL_RATIO = 1.2
# The statistics that do not studentise suffer only beyond this ratio ("incomes 1:10"), and only if
# the thin stretch holds this share of the variance over the interval ("Pareto 1:5", "zeros 1:5").
VERY_UNEQUAL_RATIO = 1.75
THIN_VARIANCE_SHARE = 0.25
# If even the best point has fewer observations on one side, as when most values are zero, samples
# of equal size need the variance floor too ("zeros", "paired zeros").
SCARCE_ROWS = 60
# A sample smaller than this is treated as thin everywhere ("incomes" with 5 and 20 rows).
TINY_SAMPLE = 30

# Establishing dominance (dominance/establish.py). Experiment: calibration.
# These two come from the exact size of the test on binary data, which is a finite sum.

# With fewer informative observations than this at t, the t ratio takes too few values to be nearly
# normal. Among 10, 20, 30 and 40 it is the least that keeps the size under .06 at the level .05.
FEW_INFORMATIVE_ROWS = 30
# A skewness of D(t) adds about a ninth of itself to that size. Up to this it is ignored, as
# is that of a window's sum in monotonicity/signs.py.
SLIGHT_SKEWNESS = 0.05

# The least variance of a resample, as a share of the sample's (dominance/corrections/).
# Experiments: dominance_extensions and calibration.
# A resample that misses the few observations in a tail has almost no variance there, and its
# studentised supremum would be huge. Half the standard deviation is a bound that is met only there.
RESAMPLE_VARIANCE_FLOOR = 1 / 4
# Where a thin sample's own variance has been raised, its resamples' must be raised to match.
THIN_RESAMPLE_VARIANCE_FLOOR = 1
THIN_WEIGHTED_RESAMPLE_VARIANCE_FLOOR = 1 / 2

# The confidence band (dominance/band.py). Experiment: dominance_band.
# Its variance adds that of some hypothetical observations in each sample, as Agresti and Caffo
# (2000) do for two proportions, so that the band stays open where a sample has none.
UNSEEN_ROWS = 4
UNSEEN_WEIGHTED_ROWS = 8  # a missed observation may have had a large weight
TAIL_ROWS = 10  # the extreme observations that show where such a one might lie, and its weight

# Almost dominance (inequality/kernel/almost.py). Experiment: calibration_almost.
# Its unseen observation is the largest of a sample so many times as large. A true value that high
# is then missed by about nine samples in ten. With 3, Pareto incomes in villages rejected .14.
UNSEEN_MULTIPLE = 10

# Widening of the resamples under a design (inference/). Experiment: dominance_designs.
# The terms are the leading ones of known expansions. They were added because, without them, the
# Andrews-Shi test rejected too often in strata of two clusters and in time series.

# Student's quantile with v degrees of freedom is 1 + (1 + z^2) / (4 v) times the normal's, z.
STUDENT_TERM = 1 / 4
# By Cornish and Fisher's expansion, each unit of excess kurtosis that the resampling factors lack
# adds this times (z^2 - 3) / (4 v).
KURTOSIS_TERM = 1 / 2
# Blocks of the optimal length b miss the share sqrt(b / n) of the variance, and so half that share
# of the standard deviation.
BLOCK_BIAS_TERM = 1 / 2
# The z at which those terms are taken. It stands for a test's critical value at the 5% level, in
# standard deviations: larger for a supremum of t ratios, which many points can reach.
TYPICAL_QUANTILE = 3**0.5
STUDENTISED_QUANTILE = 3

# Below these the same experiment's rates approach .07, and a result of the bootstrap warns.
FEW_CLUSTERS = 20
FEW_ROWS = 100  # by Kish's effective size; most studies of the level begin here
FEW_EFFECTIVE_ROWS = 90  # in a time series

# Where resampling="auto" takes signs, and how it cuts a series (sampling/designs.py and
# sampling/block_length.py). Experiment: calibration_random, developed on the seed 1.
# These choose between valid procedures, or trade level against power. They widen nothing.

# The bootstrap of clusters is kept if each sample has so many, and none holds more of its weight.
BOOTSTRAP_CLUSTERS = 10
BOOTSTRAP_LARGEST_SHARE = 0.15
# Under signs the tilt is used only if the groups are worth so many equal ones (dominance_signs).
TILT_GROUPS = 10
# Blocks miss the covariance across their ends. They are made long enough to miss about this share
# of the variance, but there are never fewer than so many: 6 give 64 patterns of signs, of
# which 3 reject at the 5% level. With 8, daily returns rejected too often (dominance_signs).
MISSED_VARIANCE = 0.02
FEWEST_BLOCKS = 6
# A result warns if its blocks seem to miss more than this share,
WORRYING_MISSED_VARIANCE = 0.15
# or if a sample's groups are worth fewer equal ones than this.
FEW_EFFECTIVE_GROUPS = 6

# `describe` warns if the effective number of rows behind a variance, (sum u^2)^2 / sum u^4 for the
# influences u, is below this. It is a convention, and was not fitted.
FEW_CARRYING_ROWS = 5

# Controls (core/series.py and sampling/balancing.py). These are conventions, and were not fitted.

# A value that holds over this share of the rows is a heap, and gets a dummy.
HEAP_SHARE = 0.05
# A spline has at most one term for so many rows of the smaller sample, the usual rule for a logit.
ROWS_PER_TERM = 10
# A row is unmatched if its controls make its own sample this many times likelier than usual, or
# if a control lies beyond the other sample's range.
EXTREME_ODDS = 50
# A test warns if more than the first share of a sample is unmatched, and refuses above the second.
WORRYING_UNMATCHED, MOST_UNMATCHED = 0.1, 0.25
# It refuses too if a term's reweighted means differ by so many standard deviations.
MOST_IMBALANCE = 0.25
# It warns if a control's two reweighted distribution functions differ by more than this, and
# by more than Kolmogorov and Smirnov's 1% critical value.
WORRYING_IMBALANCE = 0.1
