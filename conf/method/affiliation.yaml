# @package _global_
method:
  _target_: sdmc.studies.affiliation.analyses.rejections
  tests: [jpw, scan]
  beta: null        # 0.02 / n^(1/3), unless the grid has it
  ranks: false      # the paper's designs are on the unit cube already
  nodes: null
  variance: projection
  critical: normal  # as the paper; auto is the public default
  continuous: true  # no ties, so that cells can share the scan's permutations
  n_resamples: 499
  alpha: 0.05

report:
  labels: {jpw: JPW, scan: Scan, beta: β, rho: ρ}
