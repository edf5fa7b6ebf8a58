# @package _global_
defaults:
  - override /dgp: lsw_null
  - override /method: dominance

replications: 10000
grid:
  n: [500]
  c0: [0.2, 0.4, 0.6, 0.8]
  x0: [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]

report:
  title: Size of the dominance tests (Lok and Tabri 2019, Figure 6)
  labels: {c0: c₀, x0: x₀}
  figures:
    figure6:
      {measures: [reject], x: x0, panels: [c0], columns: 2, reference: {reject: "${method.alpha}"}}
