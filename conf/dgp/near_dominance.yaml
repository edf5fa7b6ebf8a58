_target_: sdmc.studies.dominance.survey_dgps.near_dominance
