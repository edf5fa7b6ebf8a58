# @package _global_
defaults:
  - override /dgp: published_survey
  - override /method: dominance

seed: 2  # the methods were developed on the seeds 0 and 1
replications: 2000
method:
  tests: [lsw_el, as_el, bd]
  interval: null
  floor: true
  n_resamples: 99
grid:
  survey:
    - Fay, group in 4 clusters
    - Fay, group in 12 clusters
    - JK2
    - half sampled
    - five imputations
    - two surveys
  shift: [0.0, 0.2]  # size, then power

report:
  title: Size and power on surveys as agencies publish them
  labels: {shift=0: Size, shift=0.2: Power}
  table: {columns: [method, shift]}
  figures:
    surveys: {x: [survey], panels: [shift], reference: {reject: "${method.alpha}"}}
