_target_: sdmc.studies.dominance.analyses.contact_set_shrinkage
order: 1
interval: [0.05, 0.95]
