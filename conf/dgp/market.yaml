_target_: sdmc.studies.independence.dgps.market
theta: [0.4]  # the shares of all goods but the last
