_target_: sdmc.independence.designs.shocks_at
theta: 0.4
