# @package _global_
defaults:
  - override /dgp: correlated_normals
  - override /method: independence

replications: 1000
method:
  mgf_bounds: [1.0, 0.5]  # the paper gives its bound of 2 for the demand model only
grid:
  sigma: [0.5, 0.1, 0.0]
  n: [500, 1000]

report:
  title: The simple test on correlated normal data (Brown, Deb and Wegkamp 2007, Tables 6 to 8)
  labels: {sigma: σ, mgf: "mgf, bound 2", mgf_1: "mgf, bound 1", mgf_0.5: "mgf, bound 0.5"}
  figures:
    rates: {x: sigma, panels: [n], reference: {reject: "${method.alpha}"}}
