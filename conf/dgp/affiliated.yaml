_target_: sdmc.affiliation.designs.affiliated
