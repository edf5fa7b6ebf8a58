# @package _global_
dgp: {_target_: sdmc.studies.intervals.described.incomes}
method:
  _target_: sdmc.studies.intervals.described.coverage
  n_resamples: 199

engine: python
seed: 48  # the intervals were developed on the seeds 0 and 47
replications: 1000
grid:
  population: [lognormal, Pareto, rounded]
cells:  # a domain has a fifth of the n rows
  - {rows: independent, n: [30, 100, 500, 2000]}
  - {rows: weighted, n: [30, 500]}
  - {rows: 8 clusters, n: 500}
  - {rows: domain, n: 500}

report:
  title: Coverage of the 95% intervals of describe
  labels: {covers: Coverage, mean: Mean, median: Median, gini: Gini, theil: Theil, atkinson: Atkinson,
    headcount: Headcount, poverty_gap: Gap, squared_poverty_gap: Squared gap, warns: Share with a warning}
  figures:
    coverage: {measures: [covers], x: [rows, n], panels: [population], reference: {covers: 0.95}}
