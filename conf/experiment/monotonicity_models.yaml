# @package _global_
defaults:
  - override /dgp: confounded
  - override /method: monotonicity_models

replications: 1000
grid:
  n: [500]
  dip: [0.0, 0.3]  # size, then power
  model: [heteroskedastic, tied, skewed, partially-linear, additive, nonparametric, endogenous,
          selected]

report:
  title: Size and power with heteroskedasticity, ties, controls, endogeneity and selection
  labels: {dip=0: Size, dip=0.3: Power}
  figures:
    size_and_power: {x: model, panels: [dip], reference: {reject: "${method.alpha}"}}
