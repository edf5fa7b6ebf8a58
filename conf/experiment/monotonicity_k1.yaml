# @package _global_
defaults:
  - override /dgp: chetverikov
  - override /method: monotonicity

replications: 1000
method:
  k: 1
grid:
  noise: [normal, uniform]
  case: [1, 2, 3, 4]
  n: [100, 200, 500]

report:
  title: Monotonicity tests with k = 1 (Chetverikov 2019, Table 3)
