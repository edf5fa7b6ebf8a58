_target_: sdmc.independence.designs.perfect_dependence
