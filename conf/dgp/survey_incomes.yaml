_target_: sdmc.studies.dominance.dgps.survey_incomes
ratio: 2  # rows of y for each row of x, where the samples are independent
