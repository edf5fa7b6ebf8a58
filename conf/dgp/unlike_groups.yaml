_target_: sdmc.studies.inequality.dgps.unlike_groups
