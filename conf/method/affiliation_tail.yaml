_target_: sdmc.studies.affiliation.analyses.exceedances
