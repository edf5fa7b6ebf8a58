_target_: sdmc.dominance.designs.kumaraswamy_alternative
