"""Standard errors beside those of R's survey and mitools. scripts/install-r provides R."""

import os
import subprocess

import numpy as np
import pytest

import sdmc
from tests.sampling import made_up
from tests.sampling.made_up import a_against_b, error_at, labelled, replicated

RSCRIPT = os.environ.get("SDMC_RSCRIPT")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not RSCRIPT, reason="SDMC_RSCRIPT is not set")]

LINES, RESAMPLES = (700, 1100, 1800), 3999
# A standard deviation from B resamples has a relative error of about 1 / sqrt(2 B).
MONTE_CARLO = 4 / np.sqrt(2 * RESAMPLES)
PAIRS, TRIPLES = made_up.survey_file(), made_up.survey_file(strata=14, per_stratum=3)
MIXED = TRIPLES[(TRIPLES.stratum < 8) | (TRIPLES.psu < 2)]
LONELY = PAIRS[(PAIRS.stratum > 5) | (PAIRS.psu == 0)]
PREAMBLE = """
suppressMessages({library(survey); library(mitools)})
data <- read.csv("data.csv")
factors <- as.matrix(read.csv("factors.csv"))
labels <- function(...) svydesign(~psu, strata = ~stratum, weights = ~weight, data = data, nest = TRUE, ...)
replicates <- function(...) suppressWarnings(svrepdesign(
  data = data, weights = ~weight, repweights = factors, combined.weights = FALSE, mse = TRUE, ...))
# The difference of the two groups' shares at or below the line is a regression's slope.
slope <- function(design, line, column = "income") {
  design <- update(design, below = as.numeric(design$variables[[column]] <= line))
  svyglm(below ~ group, subset(design, group != "c"))
}
show <- function(error) cat(sprintf("%.15g", sapply(lines, error)))
"""  # noqa: E501


@pytest.fixture
def in_r(tmp_path):
    def run(data, code, factors=((1, 1),)):
        data.to_csv(tmp_path / "data.csv", index=False)
        header = ",".join(f"r{r}" for r in range(np.shape(factors)[1]))
        np.savetxt(tmp_path / "factors.csv", factors, delimiter=",", header=header, comments="")
        (tmp_path / "run.R").write_text(f"{PREAMBLE}\nlines <- c{LINES}\n{code}\n")
        done = subprocess.run([RSCRIPT, "run.R"], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return np.array(done.stdout.split(), float)

    return run


def of_slope(design):
    return f"design <- {design}\nshow(function(line) SE(slope(design, line))[2])"


@pytest.mark.parametrize(
    ("kind", "design"),
    [
        ("brr", 'replicates(type = "BRR")'),
        ("fay", 'replicates(type = "Fay", rho = 0.5)'),
        ("jk1", 'replicates(type = "JK1", scale = 39 / 40)'),
        ("jk2", 'replicates(type = "JK2")'),
        ("jkn", 'as.svrepdesign(labels(), type = "JKn", mse = TRUE)'),
        ("sdr", 'replicates(type = "successive-difference")'),
        ("bootstrap", 'replicates(type = "bootstrap")'),
    ],
)
def test_replicates_in_two_domains(kind, design, in_r):
    data = MIXED if kind == "jkn" else PAIRS
    expected = in_r(data, of_slope(design), made_up.factors(data, kind))
    result = a_against_b(data, replicated(data, kind))
    np.testing.assert_allclose(error_at(result, LINES), expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("data", "options", "design"),
    [
        (MIXED, {}, "labels()"),
        (MIXED, {"fpc": 4 + MIXED.stratum % 3}, "labels(fpc = 4 + data$stratum %% 3)"),
        (PAIRS, {"fpc": 0.5}, "labels(fpc = rep(0.5, nrow(data)))"),
        (LONELY, {"lonely": "certainty"}, '{options(survey.lonely.psu = "certainty"); labels()}'),
        (LONELY, {"lonely": "adjust"}, '{options(survey.lonely.psu = "adjust"); labels()}'),
    ],
)
def test_labels_in_two_domains(data, options, design, in_r):
    result = a_against_b(data, labelled(data, **options), n_resamples=RESAMPLES)
    expected = in_r(data, of_slope(design))
    np.testing.assert_allclose(error_at(result, LINES), expected, rtol=MONTE_CARLO)


@pytest.mark.parametrize(
    ("survey", "design", "tolerance"),
    [
        (replicated(PAIRS, "fay"), 'replicates(type = "Fay", rho = 0.5)', 1e-7),
        (labelled(PAIRS), "labels()", MONTE_CARLO),
    ],
)
def test_imputations(survey, design, tolerance, in_r):
    fits = f"lapply(paste0('pv', 1:5), function(column) slope({design}, line, column))"
    code = f"show(function(line) sqrt(vcov(MIcombine({fits}))[2, 2]))"
    expected = in_r(PAIRS, code, made_up.factors(PAIRS, "fay"))
    values = sdmc.Imputed(PAIRS.filter(like="pv"))
    result = a_against_b(PAIRS, survey, values, n_resamples=RESAMPLES)
    np.testing.assert_allclose(error_at(result, LINES), expected, rtol=tolerance)


@pytest.mark.parametrize(
    ("second", "design", "tolerance"),
    [
        (replicated(MIXED, "jkn"), 'as.svrepdesign(labels(), type = "JKn", mse = TRUE)', 1e-7),
        (labelled(MIXED), "labels()", MONTE_CARLO),
    ],
)
def test_the_variances_of_two_surveys_add(second, design, tolerance, in_r):
    code = "show(function(line) SE(svymean(~I(as.numeric(income <= line)), {})))"
    of_x = in_r(PAIRS, code.format('replicates(type = "JK2")'), made_up.factors(PAIRS, "jk2"))
    of_y = in_r(MIXED, code.format(design))
    both = replicated(PAIRS, "jk2"), second
    result = sdmc.dominance_test(
        PAIRS.income, MIXED.income, paired=False, design=both, n_resamples=RESAMPLES
    )
    np.testing.assert_allclose(error_at(result, LINES), np.hypot(of_x, of_y), rtol=tolerance)
