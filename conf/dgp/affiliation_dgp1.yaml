_target_: sdmc.studies.affiliation.dgps.dgp1
