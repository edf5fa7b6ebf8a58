_target_: sdmc.independence.designs.market
theta: [0.4]  # the shares of all goods but the last
