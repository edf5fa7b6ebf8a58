# @package _global_
defaults:
  - override /dgp: perfect_dependence
  - override /method: independence

replications: 1000
grid:
  n: [500, 1000]

report:
  title: The simple test under perfect dependence (Brown, Deb and Wegkamp 2007, Table 5)
  figures: {}  # every rate is 1
