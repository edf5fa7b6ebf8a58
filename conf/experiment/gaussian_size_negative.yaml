# @package _global_
defaults:
  - override /dgp: gaussian_means
  - override /method: gaussian_size

dgp:
  rho: -0.9
grid:
  n: [100, 150, 200, 300, 500, 700, 1000, 1500, 2000, 3000, 4000, 5000, 6000, 7000, 10000]

report:
  title: Exact size under negative correlation (Lok and Tabri 2019, Figure 8)
  figures:
    figure8: {x: n}
