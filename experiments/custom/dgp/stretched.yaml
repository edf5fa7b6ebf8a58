_target_: my_study.generate
power: 2.0  # above 1, the tails are heavier than normal
