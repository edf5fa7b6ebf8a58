# @package _global_
defaults:
  - override /dgp: lsw_alternative
  - override /method: dominance

replications: 10000
method:
  tests: [lsw, ks, bd]
  warp_speed: true  # also store each test's statistic and its first resample
grid:
  n: [256]
  a0: [0.0, 0.1, 0.2, 0.3]

report:
  title: The full bootstrap and warp speed (Giacomini, Politis and White 2013), on the same samples
  warp_speed: true
  labels: {a0: {math: a_0}, reject: Full bootstrap, warp_speed: Warp speed}
  table: {rows: [a0], columns: [method, measure], errors: true, caption: Rejection rates}
  figures:
    rates: {x: a0}
