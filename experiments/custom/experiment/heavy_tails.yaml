# @package _global_
defaults:
  - override /dgp: stretched
  - override /method: t_and_dominance

replications: 1000
grid:
  n: [100]
  shift: [0.0, 0.2, 0.4, 0.6]

report:
  title: A t test and a dominance test under heavy tails
