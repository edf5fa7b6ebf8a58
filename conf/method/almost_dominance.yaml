_target_: sdmc.studies.inequality.analyses.almost_dominance
tolerance: 0.2
n_resamples: 99
alpha: 0.05
