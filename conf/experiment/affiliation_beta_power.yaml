# @package _global_
defaults:
  - override /dgp: diamond
  - override /method: affiliation

replications: 1000
method:
  tests: [jpw]
  other_sides: [0.2]
grid:
  n: [300, 500, 1000]
  beta: [0.0005, 0.001, 0.0015, 0.002, 0.0025, 0.003, 0.0035, 0.004, 0.0045, 0.005]

report:
  title: Power of the affiliation test against beta (Jun, Pinkse and Wan 2010, Figure 3)
  table: {columns: [n]}
  figures:
    figure3: {x: beta, panels: [n]}
