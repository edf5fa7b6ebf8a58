# @package _global_
exact: true
method:
  _target_: sdmc.studies.dominance.gaussian.powers
  alpha: 0.05
  deficiency: false

report:
  labels:
    gms: GMS
    gms_constrained: Constrained GMS
    reject: Local power
    gain: Constrained minus plain
    efficiency: Efficiency
    deficiency: Deficiency
    normalised_deficiency: Normalised deficiency
