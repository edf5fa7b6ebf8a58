_target_: sdmc.studies.inequality.dgps.grown_incomes
