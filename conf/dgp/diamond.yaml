_target_: sdmc.studies.affiliation.dgps.diamond
