# @package _global_
defaults:
  - override /dgp: affiliation_dgp1
  - override /method: affiliation

replications: 1000
method:
  other_sides: [0.2]
grid:
  rho: [-0.6, -0.7, -0.8]
  n: [300, 500, 1000]

report:
  title: Power of the affiliation tests under DGP1 (Jun, Pinkse and Wan 2010, Table 1)
  table: {columns: [n]}
  figures:
    power: {x: n, panels: [rho], log_x: true}
