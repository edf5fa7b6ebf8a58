# @package _global_
defaults:
  - override /dgp: random_controls
  - override /method: dominance

seed: 7  # it draws the designs as well as the data. The method was developed on the seed 1.
replications: 1000
method:
  tests: [lsw, as, bd]
  interval: null
  floor: true
  n_resamples: 99
grid:
  design: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24,
           25, 26, 27, 28, 29, 30, 31, 32, 33, 34, 35, 36, 37, 38, 39]
  effect: [0.0, 1.0]  # size, then power

report:
  title: Size and power of the dominance tests with controls, on designs that are drawn at random
  labels: {effect=0: Size, effect=1: Power}
  table: {columns: [method, effect]}
  figures:
    controls: {x: [design], panels: [effect], reference: {reject: "${method.alpha}"}}
