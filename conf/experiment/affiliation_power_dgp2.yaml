# @package _global_
defaults:
  - override /dgp: affiliation_dgp2
  - override /method: affiliation

replications: 1000
method:
  other_sides: [0.2]
grid:
  a: [0.5, 0.1, 0.03, 0.01]
  n: [300, 500, 1000]

report:
  title: Power of the affiliation tests under DGP2 (Jun, Pinkse and Wan 2010, Table 1)
  table: {columns: [n]}
  figures:
    power: {x: n, panels: [a], log_x: true}
