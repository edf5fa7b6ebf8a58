_target_: sdmc.studies.dominance.survey_dgps.dependent_rows
