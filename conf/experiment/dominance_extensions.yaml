# @package _global_
defaults:
  - override /dgp: survey_incomes
  - override /method: dominance

replications: 1000
method:
  tests: [lsw, lsw_el, as, as_el, bd, dh, dh_el]
  interval: null
  floor: true
grid:
  n: [500]
  shift: [0.0, 0.06]  # size, then power
  design: [restricted, whole_range, weighted, independent, independent_weighted, independent_tied]
  order: [1, 2, 3]

report:
  title: Size and power at higher orders, with independent samples, weights and ties
  labels:
    {shift=0: Size, shift=0.06: Power, restricted: "pairs, restricted", whole_range: pairs,
     weighted: "pairs, weighted", independent_weighted: "independent, weighted",
     independent_tied: "independent, tied"}
  figures:
    size_and_power:
      only: {method: [lsw_el, as_el, bd, dh_el]}
      measures: [reject]
      x: design
      panels: [shift, order]
      columns: 3
      reference: {reject: "${method.alpha}"}
