authors: Lok and Tabri (2019)
title: An Improved Bootstrap Test for Restricted Stochastic Dominance
introduction: We follow the 2019 version, whose figures may differ from the journal's.

experiments:
  gaussian_size: {seconds: 0, quick: []}
  gaussian_power: {seconds: 0, quick: []}
  gaussian_power_drifting: {seconds: 0, quick: []}
  lsw_size: {seconds: 140, quick: [replications=500]}
  lsw_power: {seconds: 160, quick: [replications=500]}
  contact_set_shrinkage: {seconds: 20, quick: [replications=500]}
  gaussian_size_negative: {seconds: 0, quick: []}

exhibits:
  - heading: Figure 1
    text: It draws the restricted HILDA survey. A result's `plot()` draws the same for any data.
  - heading: "Figure 2: size in the Gaussian example"
    experiment: gaussian_size
    figures: [figure2]
    text: >
      The paper prints curves and no numbers for this example. Our second panels show the
      constrained test minus the plain one.
  - heading: "Figures 3 and 4: local power and deficiency"
    experiment: gaussian_power
    figures: [figure3, figure4]
    text: The paper gives 19 as the limit of the normalised deficiency.
  - heading: "Figure 5: local power when both means drift"
    experiment: gaussian_power_drifting
    figures: [figure5]
  - heading: "Figure 6: size"
    experiment: lsw_size
    figures: [figure6]
    text: >
      The paper prints no numbers here. It says that the tests are alike at x₀ = 0, and that tilting
      keeps the size nearer to the level as the contact set shrinks.
  - heading: "Figure 7: power"
    experiment: lsw_power
    figures: [figure7]
    table: {measure: [gain], a0: [0.1, 0.15], n: [256, 1024]}
    text: >
      The paper's text quotes the gain from tilting in two cells. Its AS test has two readings, and
      both are set against its AS gains. Our AS follows appendix F. KS keeps the selection of (F.5)
      and (F.6), but takes a plain supremum without studentising. It was picked from 24 readings
      because it fits, and then run on fresh draws. So its agreement suggests what the authors ran,
      and does not prove it.
    differs: >
      As appendix F defines it, AS is already so powerful in these cells that the printed gains are
      impossible. The paper does not say how it treats small variances. A separate NumPy
      implementation found gains of .04 or less with floors from 0.05 to 100. KS comes near the
      printed gains, which have two digits only, and may still miss by the rule above.
  - heading: "Table 2: how often tilting shrinks the contact set"
    experiment: contact_set_shrinkage
    table: {}
    text: >
      In most small samples no strictly positive tilt exists. Giving the offending rows weight 0 is
      the reading that matches the table.
  - heading: "Figure 8: size under negative correlation"
    experiment: gaussian_size_negative
    figures: [figure8]
  - heading: Figure 9 and Table 3
    text: They need the restricted HILDA survey.

reading: |
  - x is the paper's B, and y its A. The second line of (3.5) integrates over the contact set.
  - Both LSW tests use the untilted σ in the contact band.
  - In step 4 of appendix F.1, the shift is not multiplied by √n.
  - (2.4) is not the projection in every region; we use the true one.
  - Under the null, a₀ = x₀(1 − c₀) and the two uniforms are independent.
  - Under the alternative, x is 0 outside both of its formula's ranges. The correlation of −0.5 is
    that of the uniforms, from a Gaussian copula.
