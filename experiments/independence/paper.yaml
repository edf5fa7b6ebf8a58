authors: Brown, Deb and Wegkamp (2007)
title: "Tests of Independence in Separable Econometric Models: Theory and Application"
introduction: >
  As in the paper, `mgf` runs on raw data; `cf` runs on standardised data. The paper's acceptances
  are turned into rejection rates.

experiments:
  separable_estimator: {seconds: 0, quick: [replications=200]}
  separable_bootstrap: {seconds: 60, quick: [replications=20]}
  independence_simple: {seconds: 100, quick: [replications=50]}
  independence_perfect: {seconds: 30, quick: [replications=50]}
  independence_normal: {seconds: 100, quick: [replications=50]}
  separable_three_parameters: {seconds: 30, quick: [replications=50]}

exhibits:
  - heading: "Figure 1: the estimator"
    experiment: separable_estimator
    figures: [figure1]
    table: {}
    text: There are two goods, and the true share is 0.4.
  - heading: "Figure 2: its bootstrap"
    experiment: separable_bootstrap
    figures: [figure2]
    table: {measure: [standard_error, coverage]}
    text: >
      In the paper's one sample, the bootstrap estimates have a standard deviation of .052. The table
      averages ours over many samples, and gives the coverage of the 95% interval.
  - heading: "Tables 2 to 4: the simple test in the demand model"
    experiment: independence_simple
    table: {}
    text: The null holds at θ₀ = 0.4.
    differs: >
      The paper's sizes, .108 and .011, are not those of a 5% test. Its power differs from ours in
      the same directions: higher at n = 500, and lower at 1,000.
  - heading: "Table 5: perfect dependence"
    experiment: independence_perfect
    table: {}
  - heading: "Tables 6 to 8: correlated normal data"
    experiment: independence_normal
    figures: [rates]
    table: {}
    differs: >
      The paper's power here hangs on a bound that it does not give. At 2, its bound for the demand
      model, a few extreme rows rule `mgf`. At σ = 0.1 its power lies between ours at the bounds 1
      and 0.5.
  - heading: "Appendix B: four goods"
    experiment: separable_three_parameters
    figures: [estimates]
    table: {}
    text: >
      The true shares are 0.2, 0.3 and 0.4. The paper has one sample only, with the estimates .23,
      .27 and .40. At this size the raw `mgf` criterion is somewhat biased.

beyond:
  - heading: "Beyond the paper: the specification test of Theorem 5.2"
    experiment: independence_composite
    figures: [rates]
    table: {}
    text: >
      The paper does not simulate it. Marginal utility is θ / y^curvature, and the fitted model takes
      the curvature to be 1. There are 199 resamples, as each estimates θ again. The coverage is
      that of the 95% interval for θ.

reading: |
  - The paper gives the bound of `mgf`'s index for the demand model only. We compare at that bound.
