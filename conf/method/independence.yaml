_target_: sdmc.studies.independence.analyses.rejections
tests: [mgf, cf, cdf]
standardize: [cf]  # the paper uses mgf on raw data
bound: 2.0
mgf_bounds: []     # further bounds for mgf, each a method of its own
n_resamples: 499
alpha: 0.05
