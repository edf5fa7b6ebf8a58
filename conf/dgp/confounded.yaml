_target_: sdmc.monotonicity.designs.confounded
