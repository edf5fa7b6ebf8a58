# @package _global_
dgp: {_target_: sdmc.studies.moments.dgps.moments}
method:
  _target_: sdmc.studies.moments.analyses.rejections
  tests: [none, two-step, gms, tilted]  # only gms has a tilt
  n_resamples: 399
  alpha: 0.05
  resampling: auto

seed: 2  # the method was developed on the seed 1
replications: 2000
grid:
  effect: [0.0, 1.0]  # size, then power
cells:
  - {rows: independent, n: 100, k: 10, noise: normal, correlation: [0.0, 0.7]}
  - {rows: independent, n: 100, k: 50, noise: normal, correlation: 0.7}
  - {rows: independent, n: 100, k: 2, noise: normal, correlation: -0.9}
  - {rows: [independent, weighted], n: 100, k: 10, noise: skewed, correlation: [0.0, 0.5]}
  - {rows: [25 clusters, unequal clusters, series], n: [100, 400], k: 10, noise: [normal, skewed], correlation: 0.5}

report:
  title: Size and power of the test of moment inequalities
  labels: {none: No selection, two-step: Two-step, gms: GMS, tilted: GMS tilted, effect=0: Size, effect=1: Power}
  table: {columns: [effect, method]}
  figures:
    rates: {x: [rows, n, k, noise, correlation], panels: [effect], reference: {reject: "${method.alpha}"}}
