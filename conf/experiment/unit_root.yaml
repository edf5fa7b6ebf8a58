# @package _global_
dgp: {_target_: sdmc.studies.resampling.unit_root.integrated}
methods:
  asymptotic: {_target_: sdmc.studies.resampling.unit_root.asymptotic}
  bootstrap: &bootstrap
    _target_: sdmc.studies.resampling.unit_root.bootstrap
    double: false
    n_resamples: 199
  double: {<<: *bootstrap, double: true}

seed: 49
replications: 6000
grid:
  n: [25]
  lag: [0.0, 0.8]

report:
  title: Size of the augmented Dickey-Fuller test at the 5% level
  labels: {asymptotic: Against -2.86, bootstrap: Bootstrap, double: Fast double bootstrap}
  figures:
    size: {x: method, panels: [lag]}
