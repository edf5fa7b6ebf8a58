_target_: sdmc.dominance.survey_designs.dependent_rows
