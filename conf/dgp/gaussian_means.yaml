_target_: sdmc.studies.dominance.gaussian.gaussian_means
rho: 0.5
mu: [0.0, 0.0]     # the means are mu + drift / sqrt(n)
drift: [0.0, 0.0]
