# @package _global_
defaults:
  - override /dgp: unlike_groups
  - override /method: quantiles

seed: 3
replications: 1000
method:
  _target_: sdmc.studies.inequality.analyses.with_controls
grid:
  margin: [lognormal, Pareto(3), heaped]
  samples:
    ["100 and 100", "100 and 1,000", "1,000 and 100", 20 villages, 12 unequal villages]
  effect: [0.0, 1.0]  # at 1, x is lower but hardly more unequal

report:
  title: Rejections by Lorenz dominance and by quantile differences, with controls
  labels:
    {lorenz: Lorenz, excludes_zero: Band, equality: Equality, effect=0: Equal, effect=1: x lower}
  table: {columns: [method, effect]}
  figures:
    controls: {x: [margin, samples], panels: [effect], reference: {reject: "${method.alpha}"}}
