_target_: sdmc.studies.monotonicity.dgps.confounded
