_target_: sdmc.studies.inequality.control_dgps.random_controls
design_seed: ${seed}
