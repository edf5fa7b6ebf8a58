# @package _global_
method:
  _target_: sdmc.studies.dominance.analyses.coverage
  n_resamples: 199
  alpha: 0.05

report:
  labels: {covers: Coverage}
