"""The constants of the small-sample corrections, and of the warnings.

None is in Lok and Tabri (2019), and no theorem fixes them. Those with an experiment beside them
were chosen by its rejection rates, so they are known to work only on data like its own. To change
one, run that experiment, and then again with another seed.
"""

# Sparse tails (dominance/corrections/sparse.py). Experiment: calibration.
# A sample is sparse at t if it has few observations on one side of t, counted by Kish's effective
# size. Its variance there is too small, and so is that of its resamples.

# The usual rule for a normal approximation to a count. For pairs, it counts the pairs that differ.
SPARSE_ROWS = 10
# Samples of like size are equally likely to miss a tail, and their errors cancel. A studentised
# supremum needs the variance floor beyond this ratio of sizes.
UNEQUAL_RATIO = 1.2
# The other statistics need it beyond this ratio, if the sparse tail has this share of the variance.
VERY_UNEQUAL_RATIO = 1.75
SPARSE_VARIANCE_SHARE = 0.25
# Samples of equal size need it too if no point has so many observations on both sides, as when
# most values are zero.
SCARCE_ROWS = 60
# A sample smaller than this is sparse everywhere.
TINY_SAMPLE = 30

# Establishing dominance (dominance/establish.py), from the test's exact size on binary data.

# With fewer informative observations at t, the t ratio is too discrete to be nearly normal. With
# so many, the size is under .06 at the level .05.
FEW_INFORMATIVE_ROWS = 30
# A skewness of D(t) adds about a ninth of itself to that size. Up to this it is ignored, as
# is that of a window's sum in monotonicity/wild.py.
SLIGHT_SKEWNESS = 0.05

# The least variance of a resample, as a share of the sample's (dominance/corrections/).
# Experiments: dominance_extensions and calibration.

# A resample that misses the few observations in a tail would have a huge studentised supremum.
RESAMPLE_VARIANCE_FLOOR = 1 / 4
# Where the sample's own variance has a floor, its resamples' must match that.
SPARSE_RESAMPLE_VARIANCE_FLOOR = 1
SPARSE_WEIGHTED_VARIANCE_FLOOR = 1 / 2

# The confidence band (dominance/band.py). Experiment: dominance_band.
# Pseudo-observations keep it open where a sample has no rows, as in Agresti and Caffo (2000).
PSEUDO_OBSERVATIONS = 4
WEIGHTED_PSEUDO_OBSERVATIONS = 8  # a missed observation may have had a large weight
TAIL_ROWS = 10  # the extreme observations, which set their place and their weight

# Almost dominance (inequality/kernel/almost.py). Experiment: calibration_almost.
# Its pseudo-observation is the extrapolated maximum of a sample so many times as large.
EXTRAPOLATED_MULTIPLE = 10

# The small-sample correction under a design (inference/): leading terms of known expansions.
# Experiment: dominance_designs.

# Student's quantile with v degrees of freedom is 1 + (1 + z^2) / (4 v) times the normal's, z.
STUDENT_TERM = 1 / 4
# By Cornish and Fisher's expansion, each unit of excess kurtosis that the bootstrap weights lack
# adds this times (z^2 - 3) / (4 v).
KURTOSIS_TERM = 1 / 2
# Blocks of the optimal length b miss the share sqrt(b / n) of the variance, and so half that share
# of the standard deviation.
BLOCK_BIAS_TERM = 1 / 2
# The z at which those terms are taken. It stands for a test's critical value at the 5% level, in
# standard deviations: larger for a supremum of t ratios, which many points can reach.
TYPICAL_QUANTILE = 3**0.5
STUDENTISED_QUANTILE = 3

# Below these the bootstrap's size approaches .07, and its result warns.
FEW_CLUSTERS = 20
FEW_ROWS = 100  # by Kish's effective size
FEW_EFFECTIVE_ROWS = 90  # in a time series

# Where resampling="auto" takes the wild bootstrap, and how that cuts a series (sampling/).
# Experiments: calibration_random, on the seed 1, and dominance_signs.

# The Rao-Wu bootstrap needs so many clusters in each sample, and none with more of its weight.
BOOTSTRAP_CLUSTERS = 10
BOOTSTRAP_LARGEST_SHARE = 0.15
# The wild bootstrap is tilted only if the effective number of groups is at least this.
TILT_GROUPS = 10
# Blocks miss the covariance across their ends. They are long enough to miss about this share of
# the variance, but never fewer than 6, whose 64 patterns of signs can still reject at 5%.
MISSED_VARIANCE = 0.02
FEWEST_BLOCKS = 6
# A result warns if its blocks seem to miss more than this share,
WORRYING_MISSED_VARIANCE = 0.15
# or if a sample's effective number of groups is below this.
FEW_EFFECTIVE_GROUPS = 6

# `describe` warns if the effective number of rows behind a variance, (sum u^2)^2 / sum u^4 for the
# influences u, is below this. It is a convention, and was not fitted.
FEW_CARRYING_ROWS = 5

# Controls (core/series.py and sampling/balancing.py). These are conventions, and were not fitted.

# A value that holds over this share of the rows is a mass point, and gets a dummy.
MASS_POINT_SHARE = 0.05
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
