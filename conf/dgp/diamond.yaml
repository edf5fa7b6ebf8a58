_target_: sdmc.affiliation.designs.diamond
