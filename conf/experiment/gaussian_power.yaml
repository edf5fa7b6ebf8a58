# @package _global_
defaults:
  - override /dgp: gaussian_means
  - override /method: gaussian_power

dgp:  # equation (2.5)
  mu: [-0.1, 0.0]
  drift: [0.0, 2.0]
method:
  deficiency: true
grid:
  n: [100, 150, 200, 300, 500, 700, 1000, 1500, 2000, 3000, 4000, 5000, 6000, 7000]

report:
  title: Local power and deficiency in the Gaussian example (Lok and Tabri 2019, Figures 3 and 4)
  figures:
    figure3: {measures: [reject, gain], x: n}
    figure4: {measures: [efficiency, deficiency, normalised_deficiency], x: n}
