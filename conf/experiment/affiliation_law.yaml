# @package _global_
defaults:
  - override /dgp: gaussian_copula
  - override /method: affiliation_tail

replications: 10000
seed: 1  # so that calibration, with seed 0, checks the table on other samples
dgp:
  rho: 0.0
grid:
  n: [20, 30, 50, 100, 200, 500, 1200, 4000]
  threshold: [-2.0, -1.0, -0.5, 0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 2.0, 2.25, 2.5, 3.0, 3.5,
              4.0, 5.0, 7.0, 10.0]

report:
  title: The distribution of tau under independence, from which affiliation_test takes its p-value
  labels: {jpw: JPW, reaches: Chance of reaching the threshold}
  table: {columns: [n]}
  figures:
    law: {x: n, only: {threshold: [1.25, 1.5, 1.75, 2.0, 2.5]}}
