# @package _global_
dgp: {_target_: sdmc.studies.moments.dgps.rare_moments}
method:
  _target_: sdmc.studies.moments.analyses.rejections
  tests: [none, two-step, gms, tilted]
  n_resamples: 399
  alpha: 0.05

seed: 47  # the method was developed on the seed 0
replications: 2000
grid:
  effect: [0.0, 4.0]  # size, then power
cells:
  - {n: 500, k: 2, rare: 1, events: [1.0, 3.0, 6.0, 15.0]}
  - {n: 500, k: 10, rare: 8, events: [1.0, 3.0, 6.0, 15.0]}
  - {n: 50, k: 120, rare: 0, events: 1.0}

report:
  title: The test of moment inequalities with rare events, or more moments than rows
  labels: {none: No selection, two-step: Two-step, gms: GMS, tilted: GMS tilted, effect=0: Size, effect=4: Power}
  table: {columns: [effect, method]}
  figures:
    rates: {x: [n, k, rare, events], panels: [effect], reference: {reject: "${method.alpha}"}}
