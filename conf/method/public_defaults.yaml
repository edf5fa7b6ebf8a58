_target_: sdmc.studies.calibration.analyses.rejections
alpha: 0.05
n_resamples:
  dominance: 199
  monotonicity: 99
  affiliation: 19  # a permutation test has its size with any number
  independence: 99
  specification: 59
