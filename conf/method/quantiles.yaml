_target_: sdmc.studies.inequality.analyses.quantiles
n_resamples: 99
alpha: 0.05
