_target_: sdmc.studies.independence.dgps.perfect_dependence
