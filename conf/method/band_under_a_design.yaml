_target_: sdmc.studies.calibration.random_analyses.band_excludes_zero
n_resamples: 99
alpha: 0.05
