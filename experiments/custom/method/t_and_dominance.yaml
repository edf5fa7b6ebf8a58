_target_: my_study.analyse
alpha: 0.05
