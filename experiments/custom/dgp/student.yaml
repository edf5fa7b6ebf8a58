_target_: my_study.generate
df: 3.0
