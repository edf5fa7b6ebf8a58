# @package _global_
defaults:
  - override /dgp: lsw_alternative
  - override /method: dominance

replications: 10000
grid:
  n: [256, 512, 1024]
  a0: [0.0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45]

report:
  title: Power of the dominance tests (Lok and Tabri 2019, Figure 7)
  labels: {a0: a₀}
  figures:
    figure7: {measures: [reject], x: a0, panels: [n], reference: {reject: "${method.alpha}"}}
    gain: {measures: [gain], x: a0, panels: [n], reference: {gain: 0}}
