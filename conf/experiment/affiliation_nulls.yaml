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
  labels:
    {gaussian_0.05: "correlation 0.05", gaussian_0.3: "correlation 0.3",
     gaussian_0.9: "correlation 0.9", diagonal_blocks: blocks on the diagonal,
     one_discrete: one column discrete, both_discrete: both columns discrete,
     discrete_dependent: "one discrete, dependent", three_independent: three independent columns,
     three_one_pair: "three columns, two dependent"}
  figures:
    size: {x: design, reference: {reject: "${method.alpha}"}}
