# @package _global_
defaults:
  - override /dgp: known_difference
  - override /method: dominance_band

replications: 2000
grid:
  data: [skewed, paired, tied, weighted, clustered, time series]
  n: [500]
  order: [1, 2]
  shift: [0.0, 0.4]

report:
  title: Coverage of the simultaneous 95% band for D(t), over the pooled range
  table: {columns: [order, shift]}
  figures:
    coverage: {x: data, panels: [order], reference: {covers: 0.95}}
