# @package _global_
defaults:
  - override /dgp: spread_incomes
  - override /method: lorenz

seed: 2  # the method was developed on the seed 1
replications: 2000
grid:
  margin: [lognormal, Pareto(3), heaped]
  samples:
    ["100 and 100", "100 and 1,000", "1,000 and 100", "1,000 and 1,000", 100 pairs, 20 villages, 12 unequal villages]
  effect: [0.0, 1.0]  # size, then power

report:
  title: How often the Lorenz test rejects, and its 95% band misses the true difference
  labels: {test: Test, misses_truth: Band misses, effect=0: Equal, effect=1: x more unequal}
  table: {columns: [method, effect]}
  figures:
    lorenz: {x: [margin, samples], panels: [effect], reference: {reject: "${method.alpha}"}}
