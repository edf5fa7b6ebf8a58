# @package _global_
defaults:
  - override /dgp: dependent_rows
  - override /method: dominance

replications: 2000
method:
  tests: [lsw_el, as_el, bd, dh_el, ks_el]
  interval: null
  floor: true
  n_resamples: 199
grid:
  shift: [0.0, 0.15]  # size, then power
cells:  # size is each sample's villages of 25 households, or a series' rows
  - {design: villages, size: [10, 20, 40], persistence: 0.0, order: 1}
  - {design: [strata of two, unequal, shared, panel, replicates], size: 20, persistence: 0.0, order: 1}
  - {design: villages, size: 20, persistence: 0.0, order: 2}
  - {design: time series, size: 500, persistence: [0.0, 0.3, 0.6, 0.8], order: [1, 2]}

report:
  title: Size and power of the dominance tests with clusters, strata and time series
  labels: {shift=0: Size, shift=0.15: Power, size: clusters or dates}
  table: {apart: shift}
  figures:
    surveys:
      only: {design: [villages, strata of two, unequal, shared, panel, replicates]}
      x: [design, size, order]
      panels: [shift]
      reference: {reject: "${method.alpha}"}
    series_size:
      only: {design: time series, shift: 0.0}
      x: persistence
      panels: [order]
      reference: {reject: "${method.alpha}"}
    series_power:
      only: {design: time series, shift: 0.15}
      x: persistence
      panels: [order]
