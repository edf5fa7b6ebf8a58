_target_: sdmc.studies.dominance.agency_dgps.published_survey
