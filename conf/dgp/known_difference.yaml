_target_: sdmc.studies.dominance.survey_dgps.with_known_difference
