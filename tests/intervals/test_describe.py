import json
import os
import subprocess

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import sdmc
from sdmc.cli.main import main
from tests.helpers import draws_without_error

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:For .* a few rows carry")]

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
    back = DATA[::-1]
    pd.testing.assert_frame_equal(
        sdmc.describe(back.x, back.g, weights=back.w, **OPTIONS).to_frame(), frame
    )
    assert r"=a\_1 &" in found.table("latex")
    assert len(json.loads(json.dumps(found.to_dict()))["estimates"]) == 16
    draws_without_error(found)


@pytest.mark.parametrize(
    "design", [{}, {"cluster": np.arange(N) // 5, "strata": np.arange(N) // 100}]
)
@pytest.mark.parametrize("aversion", [0.5, 1.0])
def test_the_intervals_are_those_that_bootstrap_finds_by_differentiating(design, aversion):
    def measures(x, group, w):
        order, found = jnp.argsort(x), []
        for number in range(2):
            x_, p = x[order], (w * (group == number))[order]
            p, gap = p / p.sum(), jnp.maximum(1 - x_ / 0.8, 0)
            y = x_ / (p @ x_)
            equivalent = jnp.exp(p @ jnp.log(y)) if aversion == 1 else (p @ y**0.5) ** 2
            found += [p @ x_, (p * y) @ (2 * jnp.cumsum(p) - p - 1), p @ (y * jnp.log(y))]
            found += [1 - equivalent, p @ (gap > 0), p @ gap, p @ gap**2]
        return jnp.stack(found)

    options = {"weights": DATA.w, "n_resamples": 199, **design}
    frame = sdmc.describe(DATA.x, DATA.g, poverty_line=0.8, aversion=aversion, **options).to_frame()
    expected = sdmc.bootstrap(measures, DATA.x, DATA.g == "b%", **options).to_frame()
    columns = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(frame.query("measure != 'median'")[columns], expected[columns])


def test_the_median_has_woodruffs_interval():
    found = sdmc.describe(DATA.x).to_frame().set_index("measure").loc["median"]
    shares = [(DATA.x <= end).mean() for end in (found.lower, found.upper)]
    np.testing.assert_allclose(shares, 0.5 + np.array([-1, 1]) * 0.98 / N**0.5, atol=0.004)


def test_a_relative_line_is_from_every_row_that_has_a_value():
    x = DATA.x * np.where(inside := DATA.g == "b%", 0.6, 1)
    x[np.flatnonzero(~inside)[0]] = np.nan
    expected = np.mean(x[inside] < 0.6 * x.median())
    domain = {"design": sdmc.Survey().where(inside)}
    for options in (domain, {"by": DATA.g.where(inside), "nan_policy": "omit"}):
        found = sdmc.describe(x, **options, **OPTIONS)
        assert found.to_frame().estimate[5] == pytest.approx(expected)
        assert found.rows_used == inside.sum()
        pd.testing.assert_frame_equal(found.to_frame()[:5], sdmc.describe(x, **options).to_frame())


@pytest.mark.filterwarnings("ignore::sdmc.SdmcWarning")
def test_awkward_values_and_groups():
    spending = np.repeat([1.0, 1.1, 1.9, 3.0, 4.0], 40)
    for values, line, poor in [(np.float32(spending), 1.9, 0.4), (spending, np.float32(1.1), 0.2)]:
        assert sdmc.describe(values, poverty_line=line).to_frame().estimate[5] == pytest.approx(
            poor
        )
    group = np.repeat(["equal", "many", "tiny", "zeros"], [20, 156, 4, 20])
    found = sdmc.describe(np.r_[np.full(20, 0.7), DATA.x[:160], np.zeros(20)], group)
    frame = found.to_frame().set_index("group")
    assert (frame.loc["equal"].iloc[2:, 1:] == 0).all(axis=None)
    assert frame.loc["tiny"].se.isna().all()
    assert frame.loc["many"].notna().all(axis=None)
    assert found.failures == 0
    assert "Theil is left out for 'zeros', as it needs a positive mean." in found.notes
    assert "no errors for 'tiny'" in found.notes[-1]
    assert "nan" not in found.table("text")
    draws_without_error(found)


def test_a_heavy_tail_and_the_jackknife_warn():
    with pytest.warns(sdmc.SdmcWarning, match="a few rows carry most of the variance of the mean"):
        found = sdmc.describe(np.r_[DATA.x[:30], 300])
    assert (found.to_frame().lower >= 0).all()
    with pytest.warns(sdmc.SdmcWarning, match="inconsistent for a median"):
        sdmc.describe(DATA.x**0.1, resampling="signs")


def test_the_shell_keeps_spellings_and_counts_that_look_like_totals(tmp_path, capsys):
    def printed(text, *flags):
        (tmp_path / "a.csv").write_text(text)
        main(["describe", str(tmp_path / "a.csv"), "--value", "x", "--json", *flags])
        output = capsys.readouterr()
        return json.loads(output.out) if output.out else output.err

    found = printed("x,g\n" + "1,AAA\n2,Aaa\n3,b\n4,b\n" * 9, "--by", "g")
    assert found["groups"] == ["AAA", "b"]
    assert "'AAA' and 'Aaa'" in found["notes"][0]
    counts = [1, 0, 2, 1, 0, 3, 1, 0, 2, 1, 1]
    for place, flags, rows in [(5, [], 12), (11, [], 11), (0, [], 11), (11, ["--keep", "12"], 12)]:
        cells = ["x", *counts[:place], 12, *counts[place:]]
        assert printed("\n".join(map(str, cells)), *flags)["rows_used"] == rows
    assert "Row 3 holds a NUL" in printed("x\n1\n2\0\n3\n4\n5\n6\n7\n8\n")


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
        ({"values": DATA.x[:8], "by": np.arange(8) < 4}, "the largest group has 4"),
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
    found = sdmc.describe(d.eqIncome, d.db040, **design, **OPTIONS)
    frame = found.to_frame()
    assert not found.warnings
    frame = frame[frame.measure.isin(["mean", "median", "gini", "headcount"])]
    np.testing.assert_allclose(frame.estimate, estimates, rtol=1e-8)
    np.testing.assert_allclose(frame.estimate[frame.measure == "headcount"], rates, rtol=1e-8)
    np.testing.assert_allclose(frame.se, errors, rtol=0.1)


def test_a_relative_line_has_symmetric_intervals_and_warns_of_a_mass_point():
    x = np.random.default_rng(0).lognormal(2, 0.6, 2000)
    found = sdmc.describe(x, **OPTIONS).to_frame().set_index("measure").loc["headcount"]
    assert found.upper - found.estimate == pytest.approx(found.estimate - found.lower)
    with pytest.warns(sdmc.SdmcWarning, match="median is a mass point"):
        sdmc.describe(np.ceil(x), **OPTIONS)
