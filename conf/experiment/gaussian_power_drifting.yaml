# @package _global_
defaults:
  - override /dgp: gaussian_means
  - override /method: gaussian_power

dgp:  # equation (2.6)
  drift: [-2.0, 2.0]
grid:
  n: [100, 200, 500, 1000, 2000, 3000, 5000, 7000, 10000, 15000, 20000, 30000, 40000, 50000]

report:
  title: Local power when both means drift (Lok and Tabri 2019, Figure 5)
  figures:
    figure5: {measures: [reject, gain], x: n}
