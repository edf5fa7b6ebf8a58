# @package _global_
method:
  _target_: sdmc.studies.affiliation.analyses.rejections
  tests: [jpw, scan]
  beta: null        # 0.02 / n^(1/3), unless the grid has it
  ranks: false      # the paper's designs are on the unit cube already
  nodes: null
  largest_side: 1.0
  other_sides: []   # each adds jpw with that largest side, as a method of its own
  variance: projection
  critical: normal  # as the paper; auto is the public default
  continuous: true  # no ties, so that cells can share the scan's permutations
  n_resamples: 499
  alpha: 0.05

report:
  labels: {jpw: JPW, jpw_0.2: "JPW, small cubes", scan: Scan, beta: β, rho: ρ}
