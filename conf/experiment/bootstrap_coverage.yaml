# @package _global_
dgp: {_target_: sdmc.studies.intervals.dgps.incomes}
method:
  _target_: sdmc.studies.intervals.analyses.coverage
  methods: [percentile, bca, t]
  n_resamples: 399

replications: 2000
cells:  # sigma is the standard deviation of the log incomes
  - {statistic: Gini, rows: independent, sigma: 0.7, n: 50}
  - {statistic: Gini, rows: independent, sigma: 1.0, n: [100, 500]}
  - {statistic: poverty, rows: independent, sigma: 0.7, n: 400}
  - {statistic: [mean, Gini], rows: villages, sigma: 0.7, n: 334}
  - {statistic: [mean, Gini], rows: series, sigma: 0.7, n: 500}

report:
  title: Coverage of the bootstrap's 95% intervals
  labels: {covers: Coverage, percentile: Percentile, bca: BCa, t: Bootstrap-t, student: Student}
  figures:
    coverage: {x: [statistic, rows, sigma, n], reference: {covers: 0.95}}
