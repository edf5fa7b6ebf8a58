# @package _global_
defaults:
  - override /dgp: gaussian_means
  - override /method: gaussian_size

grid:
  n: [100, 150, 200, 300, 500, 700, 1000, 1500, 2000, 3000, 4000, 5000, 6000, 7000, 10000]

report:
  title: Exact size in the Gaussian example (Lok and Tabri 2019, Figure 2)
  figures:
    figure2: {x: n}
