_target_: sdmc.independence.study.rejections
tests: [mgf, cf, cdf]
standardize: [cf]  # the paper uses mgf on raw data
bound: 2.0
n_resamples: 499
alpha: 0.05
