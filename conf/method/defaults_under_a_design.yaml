_target_: sdmc.studies.calibration.random_analyses.rejections
n_resamples: 99
alpha: 0.05
