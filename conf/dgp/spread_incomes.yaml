_target_: sdmc.studies.inequality.dgps.spread_incomes
