_target_: sdmc.studies.dominance.dgps.lsw_alternative
b1: 0.1
b2: 0.5
x0: 0.15
correlation: -0.5
