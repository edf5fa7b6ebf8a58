# @package _global_
defaults:
  - override /dgp: affiliation_dgp1
  - override /method: affiliation

replications: 2000
method:
  pvalues: true
grid:
  n: [300]
  rho: [0.0, -0.4, -0.6, -0.8]  # at 0 the columns are independent

report:
  title: The two affiliation tests at equal size, under DGP1
  size_adjusted: {rho: 0.0}
  figures:
    pvalues: {pvalues: {rho: 0.0}}
    size_power: {size-power: {rho: 0.0}}
