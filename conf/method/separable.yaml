# @package _global_
method:
  _target_: sdmc.studies.independence.analyses.estimates
  tests: [mgf]
  standardize: [cf]  # the paper uses mgf on raw data
  measures: [theta, squared_error]  # with resamples also standard_error, coverage and reject
  n_resamples: 0
  alpha: 0.05

report:
  labels:
    theta: Estimate of theta
    squared_error: Squared error
    standard_error: Bootstrap standard error
    coverage: Coverage of the interval
