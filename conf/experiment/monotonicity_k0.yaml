# @package _global_
defaults:
  - override /dgp: chetverikov
  - override /method: monotonicity

replications: 1000
grid:
  noise: [normal, uniform]
  case: [1, 2, 3, 4]
  n: [100, 200, 500]

report:
  title: Monotonicity tests with k = 0 (Chetverikov 2019, Table 1 and Figure 2)
  figures:
    figure2:
      data: {_target_: sdmc.studies.monotonicity.dgps.regression_functions}
