# @package _global_
dgp: {_target_: sdmc.studies.calibration.many_rows.true_null}
method:
  _target_: sdmc.studies.calibration.many_rows.rejections
  n_resamples: 99
  alpha: 0.05

engine: python
replications: 600
grid:
  n: [50000]  # of two samples, the smaller has so many rows
cells:
  - {test: dominance, data: [paired incomes, "Pareto 1:5", zeros]}
  - {test: monotonicity, data: [Engel curve, lognormal x, visits]}
  - {test: affiliation, data: [continuous, visits]}
  - {test: independence, data: [heavy tails, visits]}

report:
  title: Size of the tests with the wild bootstrap, on enough rows for its short cuts
  table: {apart: test}
  figures:
    size: {x: [test, data], reference: {reject: "${method.alpha}"}}
