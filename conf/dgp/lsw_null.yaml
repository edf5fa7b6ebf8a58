_target_: sdmc.dominance.designs.lsw_null
