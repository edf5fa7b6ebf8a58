_target_: sdmc.studies.monotonicity.dgps.chetverikov
design: equidistant  # as the tables; the paper's text says uniform
