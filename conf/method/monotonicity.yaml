# @package _global_
method:
  _target_: sdmc.studies.monotonicity.analyses.paper_tests
  tests: [gsv, ghjk, hh, cs_pi, cs_os, cs_sd, is_pi, is_os, is_sd]
  k: 0
  kernel: epanechnikov
  smallest_bandwidth: 0.5  # times (log n / n)^(1/3), as the tables; the paper's text says 0.4
  min_window_rows: 0       # as the paper; null is the public default
  n_resamples: 500
  alpha: 0.1
  gamma: 0.01

report:
  labels:
    {gsv: GSV, ghjk: GHJK, hh: HH, cs_pi: CS-PI, cs_os: CS-OS, cs_sd: CS-SD,
     is_pi: IS-PI, is_os: IS-OS, is_sd: IS-SD}
  figures:
    rates:
      only: {method: [gsv, ghjk, hh, cs_sd]}
      x: n
      panels: [noise, case]
      log_x: true
      reference: {reject: "${method.alpha}"}
    critical_values:
      only: {method: [cs_pi, cs_os, cs_sd, is_sd]}
      x: n
      panels: [noise, case]
      log_x: true
      reference: {reject: "${method.alpha}"}
