authors: Chetverikov (2019)
title: Testing Regression Monotonicity in Econometric Models
introduction: The tests are at the 10% level. In cases 1 and 2 the null holds.

experiments:
  monotonicity_k0: {seconds: 65, quick: [replications=200]}
  monotonicity_k1: {seconds: 50, quick: [replications=200]}

exhibits:
  - heading: "Figure 2: the regression functions"
    experiment: monotonicity_k0
    figures: [figure2]
  - heading: "Table 1: rejection rates with k = 0"
    experiment: monotonicity_k0
    figures: [rates]
    table: {}
    differs: &sketch >
      The paper only sketches the Hall-Heckman test (HH), and our reading of it has somewhat more
      power. We know of no cause in any other column, and one number in 370 differs so by chance.
  - heading: Table 2
    text: >
      It needs Ellison and Ellison's data. Its settings are `increasing=False, bandwidths=[0.5, 1]`,
      with `sigma="rice"`, or `sigma="polynomial"` and `degree` 1 to 3.
  - heading: "Table 3: rejection rates with k = 1"
    experiment: monotonicity_k1
    table: {}
    text: The three competitors do not depend on k, so their columns repeat those of Table 1.
    differs: *sketch

reading: |
  - **The tables match an equidistant x**, with bandwidths 1, 1/2 and 1/4, and also 1/8 at n = 500. The
    text says that x is uniform, and its rule admits 1/8 at n = 200, which gives much less power in
    case 3. The experiments use the design that matches; `dgp.design=uniform
    method.smallest_bandwidth=0.4` gives the text's. `monotonicity_test` uses the text's rule.
  - Equation (7) has lost a K before its first bracket. Case 2 has c₁ = 1, c₂ = 4 and c₃ = 1.
  - GHJK uses the lags 1, 11, 21, … up to n/5, and a null distribution tabulated once from 200,000 draws.
  - HH uses runs of nh rows for each bandwidth h, and normal draws with Rice's σ.
  - The test for a partial order in comment 5.1(ii) is not implemented. As printed, its mean can be
    positive under the null; it needs X_j ≥ X_i and Z_j ≥ Z_i together.
