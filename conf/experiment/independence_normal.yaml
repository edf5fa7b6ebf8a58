# @package _global_
defaults:
  - override /dgp: correlated_normals
  - override /method: independence

replications: 1000
grid:
  sigma: [0.5, 0.1, 0.0]
  n: [500, 1000]

report:
  title: The simple test on correlated normal data (Brown, Deb and Wegkamp 2007, Tables 6 to 8)
  labels: {sigma: σ}
  figures:
    rates: {x: sigma, panels: [n], reference: {reject: "${method.alpha}"}}
