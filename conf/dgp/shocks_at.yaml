_target_: sdmc.studies.independence.dgps.shocks_at
theta: 0.4
