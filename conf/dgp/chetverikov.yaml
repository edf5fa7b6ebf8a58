_target_: sdmc.monotonicity.designs.chetverikov
design: equidistant  # as the tables; the paper's text says uniform
