"""Tables as a journal prints them, and published figures beside a study's."""

import shutil
import subprocess

import jax
import numpy as np
import pandas as pd
import pytest
from jax.scipy.special import ndtr
from matplotlib.colors import to_hex
from scipy import stats

import sdmc
from sdmc.cli.main import main

SYMBOLS = "≥ ≤ ≠ ± \u00d7 Δ Σ θ a₀ x² yᵢ ∞ → √ \u2212 \u2013 “é” ½ € ° ≈ ∈ 50% \\input{x} $&#_"


def generate(key, n, shift):
    return shift + jax.random.normal(key, (n,))


def by_mean(key, x):
    return {"pvalue": ndtr(-x.sum() / len(x) ** 0.5), "rmse": x.mean()}


def liberal(key, x):
    p = ndtr(-x[::2].sum() / (len(x) / 2) ** 0.5 - 0.5)
    return {"pvalue": p, "reject": p <= 0.05, "rmse": x[::2].mean()}


def bare(key, x):
    return {"statistic": x.sum()}


@pytest.fixture(scope="module")
def study():
    methods, grid = (
        {"mean": by_mean, "liberal": liberal, "bare": bare},
        {"n": [8, 16], "shift": [0.5, 0.0]},
    )
    return sdmc.simulate(generate, methods, grid, replications=2000)


EXACT = pd.DataFrame(
    [(n, 0.5, "mean", stats.norm.sf(1.6449 - 0.5 * n**0.5)) for n in (8, 16)]
    + [(8, 0, "liberal", 0.05)],
    columns=["n", "shift", "method", "published"],
)


def body(study, **keys):
    return [line.split() for line in study.table("text", errors=False, **keys).splitlines()[3:-1]]


def test_rates_come_from_pvalues_in_per_cent_with_the_best_or_the_oversized_marked(study):
    rates = study.rejection_rates(0.05).estimate.to_numpy().reshape(4, 2)
    rows = body(study, measures="reject", percent=True, bold="max")
    assert [[float(cell.lstrip("*")) for cell in row[2:]] for row in rows] == pytest.approx(
        100 * rates, abs=0.051
    )
    assert [row[3][0] == "*" for row in rows] == (rates[:, 1] > rates[:, 0]).tolist()
    text = study.table(
        measures="reject", only={"shift": 0.0}, bold=(0.03, 0.07), notes="Own *note*."
    )
    assert text.count("| **0.1") == text.count("| **") == 2
    assert text.endswith("Own \\*note\\*.\n")


def test_a_ratio_has_its_paired_error(study):
    errors = study.outcomes.query("n == 8 and shift == 0 and measure == 'rmse'").value.to_numpy()
    squares = errors.reshape(-1, 2) ** 2
    again = squares[np.random.default_rng(0).integers(2000, size=(500, 2000))].mean(axis=1)
    text = study.table(
        "text", measures="rmse", relative_to="mean", only={"n": 8, "shift": 0.0}, digits=5
    )
    *_, one, _, ratio, se = text.splitlines()[3].replace("(", "").replace(")", "").split()
    assert (float(one), float(ratio)) == pytest.approx(
        (1, (squares[:, 1].sum() / squares[:, 0].sum()) ** 0.5), abs=1e-5
    )
    assert float(se) == pytest.approx(np.std((again[:, 1] / again[:, 0]) ** 0.5), rel=0.12)


def test_the_raw_size_stands_above_the_power_and_a_statistic_alone_is_adjusted(study):
    size, power, *_ = body(study, size_adjusted={"shift": 0.0}, measures="size_adjusted")
    raw = study.rejection_rates(0.05).query("n == 8 and shift == 0").estimate
    assert size == ["8", "0", *(f"{rate:.3f}" for rate in raw), "n/a"]
    assert power[2] == power[4] > power[3]


def test_published_figures_come_from_a_frame_or_a_file_as_people_save_it(study, tmp_path):
    found = study.compare(EXACT)
    assert found.agrees.tolist() == [True, False, True]
    assert found.z.to_numpy() == pytest.approx(
        (found.estimate - found.published) / found.se, rel=0.2
    )
    assert (
        study.compare(EXACT.assign(published_replications=20)).z.abs() < found.z.abs() / 9
    ).all()
    EXACT.to_csv(tmp_path / "paper.csv", sep=";", decimal=",", index=False, encoding="utf-8-sig")
    pd.testing.assert_frame_equal(study.compare(tmp_path / "paper.csv"), found)
    assert study.table(measures="reject", published=EXACT.to_dict("list")).count("| paper |") == 3
    assert any(
        "published" in t.get_text() for t in study.plot(published=EXACT).legends[0].get_texts()
    )


def test_a_config_keeps_its_published_figures_in_the_store(tmp_path):
    (tmp_path / "paper.csv").write_text("n,method,measure,published\n9,t,x,0.5\n")
    settings = (
        f"+report.table.published='{tmp_path / 'paper.csv'}'",
        "replications=9",
    )
    rivals, grid = {"t": lambda key, pairs: {"x": pairs.x[0]}}, {"n": 9, "a0": 0.0}
    sdmc.run_experiment(
        "lsw_power", *settings, "method.tests=[bd]", rivals=rivals, grid=grid, out=tmp_path / "run"
    )
    (tmp_path / "paper.csv").unlink()
    assert main(["report", str(tmp_path / "run")]) == 0
    assert "| paper | 0.500" in (tmp_path / "run/table.md").read_text()
    assert sdmc.load(tmp_path / "run").compare().published.tolist() == [0.5]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"published": EXACT.assign(n=[8, 17, 8])}, "n=17, shift=0.5, method=mean matches no cell"),
        ({"published": EXACT.drop(columns="shift")}, "It needs a shift"),
        ({"published": pd.concat([EXACT, EXACT])}, "given twice"),
        ({"published": EXACT.assign(published=41.0)}, "not per cent"),
        ({"published": {"a": 1}}, "data frame"),
        ({"bold": "best"}, "bold must be"),
        ({"relative_to": "meen"}, "Did you mean 'mean'"),
        ({"relative_to": "bare", "measures": "rmse"}, "records in each replication"),
    ],
)
def test_bad_input(study, keys, cause):
    with pytest.raises(sdmc.InputError, match=cause):
        study.table(**keys)


def test_a_method_keeps_its_colour_and_its_lines_are_related(study):
    def colours(*kind, **keys):
        lines = study.plot(*kind, **keys).axes[0].get_lines()
        return {line.get_label(): to_hex(line.get_color()) for line in lines}

    both = colours(measures="rmse")
    assert (
        colours(measures="rmse", only={"method": "liberal"})["liberal"]
        == both["liberal"]
        != both["mean"]
    )
    assert colours("pvalues", only={"method": "liberal"})["liberal"] == both["liberal"]
    related = colours(measures="rmse", x="shift", panels=[])
    assert related["liberal, n = 8"] == both["liberal"] != related["liberal, n = 16"]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdfLaTeX")
def test_every_layout_compiles(study, tmp_path):
    named = {"labels": {"mean": SYMBOLS[:9]}, "notes": [SYMBOLS, {"math": r"\alpha"}]}
    tables = [
        study.table("latex", measures="reject", percent=True, bold="max", published=EXACT, **named),
        study.table("latex", measures="rmse", relative_to="mean", bold="min"),
        study.table(
            "latex", measures="size_adjusted", size_adjusted={"shift": 0.0}, bold=(0.04, 0.06)
        ),
        study.table("latex", measures="statistic", bold="min", columns=["n", "method"]),
        sdmc.describe(pd.Series(np.arange(100.0, 160), name=SYMBOLS)).table("latex"),
    ]
    start = "\\documentclass{article}\\usepackage{booktabs}\\begin{document}\n"
    (tmp_path / "a.tex").write_text(f"{start}{''.join(tables)}\\end{{document}}", "utf-8")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "a.tex"],
        cwd=tmp_path,
        capture_output=True,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0, done.stdout[-800:]
