# @package _global_
defaults:
  - override /dgp: unlike_groups
  - override /method: dominance

seed: 2  # the method was developed on the seed 1
replications: 2000
method:
  tests: [lsw, as, bd]
  interval: null
  floor: true
  n_resamples: 99
grid:
  margin: [lognormal, Pareto(3), heaped]
  samples:
    ["100 and 100", "100 and 1,000", "1,000 and 100", 20 villages, 12 unequal villages]
  effect: [0.0, 1.0]  # size, then power

report:
  title: Size and power of the dominance tests with controls
  labels: {effect=0: Size, effect=1: Power}
  table: {columns: [method, effect]}
  figures:
    controls: {x: [margin, samples], panels: [effect], reference: {reject: "${method.alpha}"}}
