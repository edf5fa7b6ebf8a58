_target_: sdmc.independence.designs.correlated_normals
