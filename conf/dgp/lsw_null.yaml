_target_: sdmc.studies.dominance.dgps.lsw_null
