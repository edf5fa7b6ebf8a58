"""The bootstrap of any statistic of weighted columns: standard errors, intervals and bands."""
