# @package _global_
defaults:
  - override /dgp: true_null
  - override /method: public_defaults

replications: 2000
cells:  # to run some of them: '+grid.test=[dominance]'
  - {test: dominance, data: "paired incomes", n: [20, 50, 100, 2000]}
  - {test: dominance, data: "paired visits", n: [100]}
  - {test: dominance, data: "paired zeros", n: [100, 500]}
  - {test: dominance, data: "paired weighted", n: [100, 500]}
  - {test: dominance, data: "incomes", n: [5, 20, 40, 100]}
  - {test: dominance, data: "zeros", n: [100, 500]}
  - {test: dominance, data: "incomes 1:10", n: [50, 200]}
  - {test: dominance, data: "visits 1:2", n: [100]}
  - {test: dominance, data: "Pareto 1:5", n: [100]}
  - {test: dominance, data: "zeros 1:5", n: [100]}
  - {test: dominance, data: "rare 1:5", n: [100]}
  - {test: dominance, data: "weighted waves", n: [50, 100, 500]}
  - {test: nondominance, data: "few pairs differ", n: [100]}
  - {test: nondominance, data: "paired binary", n: [30]}
  - {test: nondominance, data: "rare 1:20", n: [100]}
  - {test: nondominance, data: "rare failures 1:20", n: [100, 500]}
  - {test: nondominance, data: "paired incomes", n: [100, 1000]}
  - {test: nondominance, data: "incomes", n: [100]}
  - {test: nondominance, data: "incomes 1:10", n: [50, 200]}
  - {test: nondominance, data: "visits 1:2", n: [100]}
  - {test: nondominance, data: "weighted waves", n: [200]}
  - {test: monotonicity, data: "Engel curve", n: [20, 100, 500, 2000]}
  - {test: monotonicity, data: "lognormal x", n: [100, 500]}
  - {test: monotonicity, data: "heavy tails", n: [100]}
  - {test: monotonicity, data: "visits", n: [20, 100]}
  - {test: monotonicity, data: "zeros", n: [100]}
  - {test: monotonicity, data: "rare", n: [100, 500]}
  - {test: affiliation, data: "continuous", n: [20, 70, 100, 500, 2000, 10000]}
  - {test: affiliation, data: "lightly tied", n: [300]}
  - {test: affiliation, data: "visits", n: [100]}
  - {test: affiliation, data: "zeros", n: [300]}
  - {test: affiliation, data: "rare", n: [100]}
  - {test: affiliation, data: "binary", n: [20]}
  - {test: affiliation, data: "three columns", n: [20, 1000]}
  - {test: affiliation, data: "one dependent pair", n: [100]}
  - {test: affiliation, data: "four columns", n: [100]}
  - {test: affiliation, data: "five columns", n: [100]}
  - {test: independence, data: "visits", n: [20, 100, 2000]}
  - {test: independence, data: "heavy tails", n: [100]}
  - {test: independence, data: "zeros", n: [100]}
  - {test: independence, data: "rare", n: [100, 500]}
  - {test: independence, data: "five columns", n: [100]}
  - {test: specification, data: "visits", n: [20, 100]}

report:
  title: Size of every public default and method on nulls like real data
  labels:
    {lsw: LSW, as: AS, bd: BD, dh: DH, ks: KS, chetverikov: Chetverikov, gsv: GSV, ghjk: GHJK, hh: HH,
     jpw: JPW, scan: Scan, reject_at_10: Rejection rate at level 0.10}
  table: {apart: test}
  figures:
    dominance: {only: {test: dominance}, x: [data, n], panels: [], reference: {reject: "${method.alpha}"}}
    nondominance: {only: {test: nondominance}, x: [data, n], panels: [], reference: {reject: "${method.alpha}"}}
    monotonicity: {only: {test: monotonicity}, x: [data, n], panels: [], reference: {reject: "${method.alpha}"}}
    affiliation: {only: {test: affiliation}, measures: [reject], x: [data, n], panels: [], reference: {reject: "${method.alpha}"}}
    independence: {only: {test: independence}, x: [data, n], panels: [], reference: {reject: "${method.alpha}"}}
