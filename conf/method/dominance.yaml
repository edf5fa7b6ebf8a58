# @package _global_
method:
  _target_: sdmc.studies.dominance.analyses.rejections
  tests: [lsw, lsw_el, as, as_el, ks, ks_el]  # also bd, dh and dh_el
  order: 1
  interval: [0.05, 0.95]  # null for the pooled range
  floor: false            # as the paper; true is the public default for sparse tails
  n_resamples: 499
  alpha: 0.05

report:
  labels:
    lsw: LSW
    lsw_el: LSW tilted
    as: AS
    as_el: AS tilted
    ks: KS
    ks_el: KS tilted
    bd: BD
    dh: DH
    dh_el: DH tilted
    gain: Gain from tilting
