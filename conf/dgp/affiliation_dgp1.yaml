_target_: sdmc.affiliation.designs.dgp1
