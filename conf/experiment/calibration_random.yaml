# @package _global_
defaults:
  - override /dgp: random_design
  - override /method: defaults_under_a_design

# The seed draws the designs as well as the data. The methods were developed on the seed 1.
replications: 400
grid:
  effect: [0.0, 1.0]  # size, then power
cells:
  - test: dominance
    kind: [pairs, "1:1", "1:10", "10:1", series]
    design: [0., 1., 2., 3., 4., 5., 6., 7.]
  - test: [monotonicity, affiliation, independence]
    kind: [few clusters, many clusters]
    design: [0., 1., 2., 3., 4., 5., 6., 7., 8., 9., 10., 11., 12., 13., 14., 15.]
  - test: [monotonicity, affiliation, independence]
    kind: series
    design: [0., 1., 2., 3., 4., 5., 6., 7.]

report:
  title: Size (effect 0) and power (effect 1) on sampling designs that are drawn at random
  labels:
    {lsw: LSW, as: AS, bd: BD, dh: DH, ks: KS, chetverikov: Chetverikov, scan: Scan,
     effect=0: Size, effect=1: Power}
  table: {apart: test, columns: [method, effect]}
  figures:
    dominance: {only: {test: dominance, method: [lsw, as]}, x: [kind, design], panels: [effect], reference: {reject: "${method.alpha}"}}
    others: {only: {test: [monotonicity, affiliation, independence]}, x: [kind, design], panels: [effect], reference: {reject: "${method.alpha}"}}
