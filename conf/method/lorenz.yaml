_target_: sdmc.studies.inequality.analyses.lorenz
n_resamples: 99
alpha: 0.05
