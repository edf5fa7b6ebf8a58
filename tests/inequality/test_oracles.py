"""Beside other libraries: deepsig, and R's laeken and survey. scripts/install-r provides R."""

import os
import subprocess

import numpy as np
import pandas as pd
import pytest

import sdmc

RSCRIPT = os.environ.get("SDMC_RSCRIPT")
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {"x": RNG.lognormal(0, 0.8, 600), "w": RNG.uniform(1, 3, 600), "psu": np.arange(600) // 10}
)
DATA["x"] *= RNG.lognormal(0, 0.4, 60)[DATA.psu]


def test_the_violation_ratio_is_deepsigs():
    from deepsig.aso import compute_violation_ratio

    x, y = np.random.default_rng(1).normal([[0.2], [0]], [[1.4], [1]], (2, 200))
    ours = sdmc.almost_dominance_test(x, y, paired=False).violation_ratio
    assert 0.05 < ours < 0.5
    # It sums over a grid of ranks, so make that fine.
    assert ours == pytest.approx(compute_violation_ratio(x, y, dt=1e-5), abs=1e-3)


@pytest.mark.slow
@pytest.mark.skipif(not RSCRIPT, reason="SDMC_RSCRIPT is not set")
def test_the_gini_the_quantiles_and_the_ginis_error_are_those_of_r(tmp_path):
    DATA.to_csv(tmp_path / "data.csv", index=False)
    code = """
    suppressMessages({library(laeken); library(survey)})
    d <- read.csv("data.csv")
    of <- function(w, data) gini(data$x, w)$value / 100
    jackknife <- as.svrepdesign(svydesign(~psu, weights = ~w, data = d), type = "JK1")
    ranks <- weightedQuantile(d$x, d$w, c(.1, .25, .5, .75, .9))
    cat(sprintf("%.15g", c(of(d$w, d), SE(withReplicates(jackknife, of)), ranks)))
    """
    (tmp_path / "run.R").write_text(code)
    done = subprocess.run([RSCRIPT, "run.R"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    gini, error, *quantiles = np.array(done.stdout.split(), float)

    kept = (DATA.psu.to_numpy()[:, None] != np.arange(60)) * DATA.w.to_numpy()[:, None] * 60 / 59
    survey = sdmc.Survey(weights=DATA.w, replicate_weights=kept, replicate_type="jk1")
    samples = {"x": DATA.x, "y": np.ones(600), "paired": True, "design": survey}
    found = sdmc.lorenz_test(**samples)
    assert found.gini[0] == pytest.approx(gini, rel=1e-12)
    # R estimates again in each replicate, where we take the first-order change.
    assert found.gini_standard_error == pytest.approx(error, rel=0.05)
    ours = sdmc.quantile_differences(**samples).quantiles[0][[5, 20, 45, 70, 85]]
    np.testing.assert_allclose(ours, quantiles)
