# @package _global_
defaults:
  - override /dgp: market
  - override /method: separable

replications: 1000
dgp:
  theta: [0.2, 0.3, 0.4]
method:
  measures: [theta1, theta2, theta3, squared_error]
grid:
  n: [100]

report:
  title: The estimator with four goods (Brown, Deb and Wegkamp 2007, appendix B)
  labels: {theta1: Estimate of theta 1, theta2: Estimate of theta 2, theta3: Estimate of theta 3}
  figures:
    estimates:
      histograms: [theta1, theta2, theta3]
      reference: {theta1: "${dgp.theta[0]}", theta2: "${dgp.theta[1]}", theta3: "${dgp.theta[2]}"}
