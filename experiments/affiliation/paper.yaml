authors: Jun, Pinkse and Wan (2010)
title: A Consistent Nonparametric Test of Affiliation in Auction Models
introduction: >
  We follow a working version, whose figures may differ from the journal's. It does not state its
  replications, so its numbers count as exact. The scan is our own test, and not the paper's.
  The paper does not state its weight function, so we show two. The default has cubes with sides up to 1.
  Small cubes have sides up to 0.2, a bound chosen to give Figure 2, but with DGP1 in view. DGP1 is
  therefore no independent check of it. Neither weight gives the whole paper, and each has its own count.
versions: {jpw: with the default weight, jpw_0.2: with small cubes}

experiments:
  affiliation_size: {seconds: 40, quick: [replications=200]}
  affiliation_beta_power: {seconds: 20, quick: [replications=200]}
  affiliation_power_dgp1: {seconds: 80, quick: [replications=100]}
  affiliation_power_dgp2: {seconds: 80, quick: [replications=100]}

exhibits:
  - heading: "Figure 2: size against β"
    experiment: affiliation_size
    figures: [figure2]
    table: {rho: [0.0], beta: [0.0005, 0.001, 0.002, 0.0025, 0.005]}
    text: >
      The paper prints no numbers here. It says that the size under independence is flat in β and
      near .05. Small cubes give that from β = 0.001, which is how their bound was chosen. With the default
      weight the size is too high at a small β. The default
      β is 0.0025 at n = 500, and 0.002 at 1,000.
  - heading: "Figure 3: power against β"
    experiment: affiliation_beta_power
    figures: [figure3]
    text: The paper prints no numbers here. It says that power rises with n and falls with β.
  - heading: "Table 1: power under DGP1"
    experiment: affiliation_power_dgp1
    table: {}
    differs: >
      With the default weight the test is slightly liberal, and has more power than the paper's. Small
      cubes are nearer, but fall short at the largest n and the strongest dependence.
  - heading: "Table 1: power under DGP2"
    experiment: affiliation_power_dgp2
    table: {}
    differs: >
      At the stated β, the mildly negative Q that the truncation keeps outweighs the violation. Small cubes
      have no power here at all. For
      a ≤ 0.1, a separate NumPy implementation found the same with about twenty other weights.
  - heading: Section 5
    text: It needs three auction data sets that we lack.

beyond:
  - heading: "Beyond the paper: the two tests at equal size"
    experiment: affiliation_equal_size
    figures: [size_power]
    table: {measure: [reject, size_adjusted]}
    text: Under DGP1, where ρ = 0 is the null. The excess size of `jpw` grows with the level.

reading: |
  - DGP1's second line is a misprint for U(0, 0.5), U(0.5, 1). With that change the correlations are
    −.036, −.042 and −.048; the paper prints −.032, −.040 and −.049.
  - Figure 2 does not define its positive dependence. We use a Gaussian copula with correlation 0.1.
