_target_: sdmc.studies.calibration.random_dgps.random_design
design_seed: ${seed}
