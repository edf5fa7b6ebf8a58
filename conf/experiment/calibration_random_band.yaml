# @package _global_
defaults:
  - override /dgp: random_design
  - override /method: band_under_a_design

# The seed draws the designs as well as the data. The band was developed on the seeds 0 and 1.
seed: 2
replications: 1000
grid:
  test: dominance
  kind: [pairs, "1:1", "1:10", "10:1", series]
  design: [0., 1., 2., 3., 4., 5., 6., 7.]
  effect: [0.0, 1.0]

report:
  title: How often the 95% band excludes zero, on sampling designs that are drawn at random
  labels: {band: Band, effect=0: Misses, effect=1: Power}
  table: {columns: [method, effect]}
  figures:
    band: {x: [kind, design], panels: [effect], reference: {reject: "${method.alpha}"}}
