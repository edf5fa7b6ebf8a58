# @package _global_
defaults:
  - override /dgp: near_dominance
  - override /method: dominance

replications: 4000
method:
  tests: [kps, kps_el]
  interval: null
  floor: true
  n_resamples: 199
cells:
  - {curves: coincide, n: [100, 500], gap: 0.0}
  - {curves: [touch, touch at an end, touch in brackets], n: [100, 500], gap: 0.15}
  - {curves: apart, n: 500, gap: [0.03, 0.06, 0.09, 0.12]}

report:
  title: Size and power of the test that establishes dominance
  labels: {kps: normal, kps_el: bootstrap}
  figures:
    size:
      only: {curves: [coincide, touch, touch at an end, touch in brackets]}
      measures: [reject]
      x: [curves, n, gap]
      reference: {reject: "${method.alpha}"}
    power: {only: {curves: apart}, measures: [reject], x: gap}
