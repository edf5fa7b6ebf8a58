_target_: sdmc.affiliation.designs.gaussian_copula
