# @package _global_
exact: true
method:
  _target_: sdmc.studies.dominance.gaussian.sizes
  alpha: 0.05

report:
  labels:
    gms: GMS
    gms_constrained: Constrained GMS
    reject: Exact size
    gain: Constrained minus plain
