# @package _global_
defaults:
  - override /dgp: gaussian_copula
  - override /method: affiliation

replications: 1000
method:
  tests: [jpw]
  other_sides: [0.2]
grid:
  n: [500, 1000]
  rho: [0.0, 0.1]
  beta: [0.0005, 0.001, 0.0015, 0.002, 0.0025, 0.003, 0.0035, 0.004, 0.0045, 0.005]

report:
  title: Size of the affiliation test against beta (Jun, Pinkse and Wan 2010, Figure 2)
  table: {columns: [n, rho]}
  figures:
    figure2: {x: beta, panels: [n, rho], columns: 2, reference: {reject: "${method.alpha}"}}
