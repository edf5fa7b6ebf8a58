_target_: sdmc.dominance.survey_designs.near_dominance
