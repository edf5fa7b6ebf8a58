_target_: sdmc.studies.dominance.dgps.kumaraswamy_alternative
