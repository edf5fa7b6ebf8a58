# @package _global_
defaults:
  - override /dgp: crossing_incomes
  - override /method: almost_dominance

seed: 4  # the method was developed on the seeds 1 to 3
replications: 2000
grid:
  margin: [lognormal, Pareto(3), heaped]
  effect: [0.0, 1.0]  # size, then power
cells:
  - samples: [10 and 10, 10 and 100, 100 and 10]
    spread: 1.0
  - samples:
      ["100 and 100", "100 and 1,000", "1,000 and 100", "1,000 and 1,000", 100 pairs, 20 villages, 12 unequal villages]
    spread: [1.0, 0.5, 1.5]

report:
  title: Size and power of the test of almost dominance, at a tolerance of 0.2
  labels:
    {almost: Almost dominance, effect=0: Size, effect=1: Power, spread=1: Same shape,
     spread=0.5: Behind at the top, spread=1.5: Behind at the bottom}
  table: {columns: [spread, effect]}
  figures:
    almost: {x: [margin, samples], panels: [effect, spread], reference: {reject: "${method.alpha}"}}
