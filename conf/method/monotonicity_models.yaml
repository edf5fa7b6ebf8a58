_target_: sdmc.studies.monotonicity.analyses.adjusted_and_naive
sigma: local-rice
k: 0
kernel: epanechnikov
n_resamples: 500
alpha: 0.1
gamma: 0.01
