# @package _global_
defaults:
  - override /dgp: market
  - override /method: separable

replications: 1000
method:
  measures: [theta, standard_error, coverage]
  n_resamples: 499
grid:
  n: [100]

report:
  title: The estimator's bootstrap (Brown, Deb and Wegkamp 2007, Figure 2)
  figures:
    figure2:
      data:
        _target_: sdmc.studies.independence.analyses.one_bootstrap
        n: 100
        theta: ${dgp.theta}
        n_resamples: 1000
        seed: ${seed}
    standard_errors: {histograms: [standard_error]}
