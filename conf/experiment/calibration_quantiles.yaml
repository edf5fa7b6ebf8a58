# @package _global_
defaults:
  - override /dgp: grown_incomes
  - override /method: quantiles

seed: 2  # the method was developed on the seed 1
replications: 2000
grid:
  margin: [lognormal, Pareto(3), heaped]
  samples:
    ["100 and 100", "100 and 1,000", "1,000 and 100", "1,000 and 1,000", 100 pairs, 20 villages, 12 unequal villages]
  effect: [0.0, 1.0]  # size, then power

report:
  title: How often the 95% band for the differences of quantiles leaves out zero, and the truth
  labels:
    excludes_zero: Excludes zero
    misses_truth: Misses
    equality: Test of equality
    misses_median: Interval misses the median
    effect=0: Equal
    effect=1: x larger
  table: {columns: [method, effect]}
  figures:
    quantiles: {x: [margin, samples], panels: [effect], reference: {reject: "${method.alpha}"}}
