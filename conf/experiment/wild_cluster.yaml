# @package _global_
dgp: {_target_: sdmc.studies.resampling.wild_cluster.clustered}
methods:
  normal: {_target_: sdmc.studies.resampling.wild_cluster.normal}
  rademacher: &wild
    _target_: sdmc.studies.resampling.wild_cluster.wild
    weights: rademacher
    all_signs: true  # if there are no more than the resamples
    n_resamples: 399
  drawn: {<<: *wild, all_signs: false}
  webb: {<<: *wild, weights: webb}

seed: 49
replications: 6000
cells:
  - {sizes: equal, treated: 0, clusters: [5, 10, 30]}
  - {sizes: unequal, treated: 0, clusters: [10, 30]}
  - {sizes: equal, treated: [1, 2, 3, 6], clusters: 30}

report:
  title: Size of the wild cluster bootstrap at the 5% level
  labels: {normal: t against 1.96, rademacher: Rademacher, drawn: "Rademacher, never enumerated", webb: Webb}
  figures:
    size: {x: [sizes, treated, clusters]}
