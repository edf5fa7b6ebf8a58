_target_: sdmc.studies.independence.dgps.correlated_normals
