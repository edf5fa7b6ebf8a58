_target_: sdmc.studies.inequality.dgps.crossing_incomes
ratio: ${method.tolerance}
