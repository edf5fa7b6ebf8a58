# @package _global_
defaults:
  - override /dgp: kumaraswamy_alternative
  - override /method: contact_set_shrinkage

replications: 1000
grid:
  n: [16, 32, 64, 128, 256]

report:
  title: How often tilting shrinks the contact set (Lok and Tabri 2019, Table 2)
  labels: {lsw_el: LSW tilted, shrinks: Chance that the contact set shrinks}
  table: {columns: [n]}
  figures:
    shrinkage: {x: n, log_x: true}
