# @package _global_
defaults:
  - override /dgp: market
  - override /method: separable

replications: 1000
method:
  tests: [mgf, cf]
  measures: [reject, coverage]
  n_resamples: 199
grid:
  curvature: [1.0, 1.03, 1.06, 1.09, 1.12]  # the fitted model is true at 1
  n: [500]

report:
  title: Size and power of the specification test (Brown, Deb and Wegkamp 2007, Theorem 5.2)
  figures:
    rates: {measures: [reject], x: curvature, panels: [n], reference: {reject: "${method.alpha}"}}
