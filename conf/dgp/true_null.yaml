_target_: sdmc.studies.calibration.dgps.true_null
