# @package _global_
defaults:
  - override /dgp: dependent_rows
  - override /method: dominance

seed: 3  # the methods were developed on the seeds 0 to 2
replications: 2000
dgp:
  persistence: 0.0
method:
  tests: [lsw_el, as_el, bd, dh_el, ks_el]
  interval: null
  floor: true
  n_resamples: 99
grid:
  resampling: [bootstrap, signs]
  shift: [0.0, 0.15]  # size, then power
cells:  # size is each sample's villages of 25 households, or a series' rows
  - {design: [villages, one giant], size: 50, order: 1}
  - {design: returns, size: 750, order: [1, 2]}

report:
  title: The wild bootstrap beside the usual one, on equal clusters, on unequal ones and on daily returns
  labels: {shift=0: Size, shift=0.15: Power}
  table: {apart: shift}
  figures:
    signs:
      only: {method: [lsw_el, as_el]}
      x: [design, size, order, resampling]
      panels: [shift]
      reference: {reject: "${method.alpha}"}
