_target_: sdmc.calibration.designs.true_null
