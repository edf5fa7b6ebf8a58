import json
import os
import subprocess

import numpy as np
import pandas as pd
import pytest

import sdmc
from sdmc.cli.main import main
from tests.helpers import draws_without_error

pytestmark = pytest.mark.slow

RSCRIPT = os.environ.get("SDMC_RSCRIPT")
RNG, N = np.random.default_rng(0), 600
DATA = pd.DataFrame(
    {"x": RNG.lognormal(size=N), "w": RNG.uniform(1, 3, N), "g": RNG.choice(["=a_1", "b%"], N)}
)
OPTIONS = {"poverty_line": 0.6, "relative": True}


def median(x, w):
    order = np.argsort(x)
    return x[order][np.argmax(np.cumsum(w[order]) > w.sum() / 2)]


def literal(x, w, z):
    p = w / w.sum()
    mean, gap = p @ x, np.maximum(z - x, 0) / z
    gini = p @ np.abs(x[:, None] - x) @ p / (2 * mean)
    indices = p @ (x / mean * np.log(x / mean)), 1 - np.prod(x**p) / mean
    return [mean, median(x, w), gini, *indices, p @ (x < z), p @ gap, p @ gap**2]


def test_the_measures_equal_their_formulas_in_any_order_of_the_rows():
    found = sdmc.describe(DATA.x, DATA.g, weights=DATA.w, **OPTIONS)
    frame, z = found.to_frame(), 0.6 * median(DATA.x.values, DATA.w.values)
    expected = [literal(rows.x.values, rows.w.values, z) for _, rows in DATA.groupby("g")]
    np.testing.assert_allclose(frame.estimate, np.ravel(expected))
    assert list(frame) == ["group", "measure", "estimate", "se", "lower", "upper"]
    np.testing.assert_allclose((frame.upper - frame.lower) / frame.se, 2 * 1.968, rtol=0.003)
    back = DATA[::-1]
    pd.testing.assert_frame_equal(
        sdmc.describe(back.x, back.g, weights=back.w, **OPTIONS).to_frame(), frame
    )
    assert r"=a\_1 &" in found.table("latex")
    assert len(json.loads(json.dumps(found.to_dict()))["estimates"]) == 16
    draws_without_error(found)


def test_an_index_that_a_group_does_not_allow_is_left_out():
    found = sdmc.describe(DATA.x - 0.1 * (DATA.g == "b%"), DATA.g, n_resamples=99)
    measures = found.to_frame().groupby("group").measure.agg(list)
    assert (len(measures["=a_1"]), measures["b%"]) == (5, ["mean", "median", "gini"])
    assert "Theil is left out for 'b%'" in found.notes[0]
    assert found.failures == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"relative": True}, "needs a poverty_line"),
        ({"poverty_line": 60, "relative": True}, "With relative=True"),
        ({"by": np.arange(N) < 3}, "the group True has 3"),
        ({"by": DATA.g[1:]}, "same length"),
        ({"values": DATA[["x", "w"]]}, "one column"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(sdmc.InputError, match=cause):
        sdmc.describe(**{"values": DATA.x} | arguments)


def test_the_subcommand_saves_labels_as_text(tmp_path, capsys):
    DATA.to_csv(tmp_path / "a.csv", index=False)
    flags = [
        "--value",
        "x",
        "--by",
        "g",
        "--weights",
        "w",
        "--poverty-line",
        "0.6",
        "--relative",
        "--csv",
    ]
    assert main(["describe", str(tmp_path / "a.csv"), *flags, str(tmp_path / "out.csv")]) == 0
    assert "Squared gap" in capsys.readouterr().out
    saved = pd.read_csv(tmp_path / "out.csv")
    expected = sdmc.describe(DATA.x, DATA.g, weights=DATA.w, **OPTIONS).to_frame()
    np.testing.assert_allclose(saved.se, expected.se)
    assert not saved.group[0].startswith("=")


@pytest.mark.skipif(not RSCRIPT, reason="SDMC_RSCRIPT is not set")
def test_austrias_regions_are_those_of_laeken_and_survey(tmp_path):
    code = """
    suppressMessages({library(laeken); library(survey)})
    data(eusilc); d <- eusilc[c("eqIncome", "db040", "db030", "rb050")]
    write.csv(d, "data.csv", row.names = FALSE)
    of <- function(w, data) {
      x <- data$eqIncome; z <- 0.6 * weightedMedian(x, w)
      unlist(lapply(split(seq_along(x), data$db040), function(i) c(
        weighted.mean(x[i], w[i]), weightedMedian(x[i], w[i]), gini(x[i], w[i])$value / 100,
        weighted.mean(x[i] < z, w[i]))))
    }
    set.seed(1)
    s <- svydesign(~db030, strata = ~db040, weights = ~rb050, data = d)
    found <- withReplicates(as.svrepdesign(s, type = "subbootstrap", replicates = 1000), of)
    rates <- arpr("eqIncome", "rb050", breakdown = "db040", data = d)$valueByStratum$value / 100
    cat(sprintf("%.15g", c(coef(found), SE(found), rates)))
    """
    (tmp_path / "run.R").write_text(code)
    done = subprocess.run([RSCRIPT, "run.R"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    estimates, errors, rates = np.split(np.array(done.stdout.split(), float), [36, 72])
    d = pd.read_csv(tmp_path / "data.csv")
    design = {"weights": d.rb050, "cluster": d.db030, "strata": d.db040, "n_resamples": 2999}
    frame = sdmc.describe(d.eqIncome, d.db040, **design, **OPTIONS).to_frame()
    frame = frame[frame.measure.isin(["mean", "median", "gini", "headcount"])]
    np.testing.assert_allclose(frame.estimate, estimates, rtol=1e-8)
    np.testing.assert_allclose(frame.estimate[frame.measure == "headcount"], rates, rtol=1e-8)
    np.testing.assert_allclose(frame.se, errors, rtol=0.1)
