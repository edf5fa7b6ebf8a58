_target_: sdmc.studies.affiliation.dgps.gaussian_copula
