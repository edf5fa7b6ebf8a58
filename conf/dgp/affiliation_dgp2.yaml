_target_: sdmc.affiliation.designs.dgp2
