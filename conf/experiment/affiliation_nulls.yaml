# @package _global_
defaults:
  - override /dgp: affiliated
  - override /method: affiliation

replications: 1000
method:
  ranks: true
  continuous: false
  n_resamples: 199
grid:
  n: [500]
  design: [independent, gaussian_0.05, gaussian_0.3, gaussian_0.9, diagonal_blocks, one_discrete,
           both_discrete, discrete_dependent, three_independent, three_one_pair]

report:
  title: Size of the affiliation tests under harder nulls
  figures:
    size: {x: design, reference: {reject: "${method.alpha}"}}
