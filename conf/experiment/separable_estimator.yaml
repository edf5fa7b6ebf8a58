# @package _global_
defaults:
  - override /dgp: market
  - override /method: separable

replications: 1000
grid:
  n: [100]

report:
  title: The estimator in the one-parameter demand model (Brown, Deb and Wegkamp 2007, Figure 1)
  figures:
    figure1: {histograms: [theta], reference: {theta: "${dgp.theta[0]}"}}
