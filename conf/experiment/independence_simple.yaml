# @package _global_
defaults:
  - override /dgp: shocks_at
  - override /method: independence

replications: 1000
grid:
  theta0: [0.4, 0.3, 0.5]
  n: [500, 1000]

report:
  title: The simple test in the demand model (Brown, Deb and Wegkamp 2007, Tables 2 to 4)
  labels: {theta0: θ₀}
  figures:
    rates: {x: theta0, panels: [n], reference: {reject: "${method.alpha}"}}
