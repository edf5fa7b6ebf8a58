"""Tables and figures for an article."""

import io
import shutil
import subprocess

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import ndtr

import sdmc

pytestmark = pytest.mark.slow

LABELS = {"shift": {"math": r"\mu_0"}, "wide": ["Wide, ", {"math": "c = 2"}], "usual": "$5 & 50%"}


def estimator(factor):
    def method(key, sample, shift):
        error, se = sample.mean() - shift, factor * sample.std() / len(sample) ** 0.5
        p = ndtr(-sample.mean() / se)
        found = {"bias": error, "rmse": error, "empirical_se": error, "se": se, "length": 3.92 * se}
        return found | {"coverage": jnp.abs(error) < 1.96 * se, "reject": p <= 0.05, "pvalue": p}

    return method


def make_study():
    def generate(key, n, shift):
        return shift + jax.random.normal(key, (n,))

    methods = {"usual": estimator(1), "wide": estimator(2), "narrow": estimator(0.7)}
    return sdmc.simulate(
        generate, methods, {"n": [10, 40], "shift": [0.0, 0.2, 0.4]}, replications=300
    )


@pytest.fixture(scope="module")
def study():
    return make_study()


def article_table(study):
    layout = {"rows": ["shift"], "columns": ["n", "method"], "only": {"method": ["wide", "usual"]}}
    named = {"caption": ["Power at ", {"math": r"\alpha"}, " = 5%, σ₁"], "label": "tab:power"}
    return study.table("latex", measures=["reject"], digits=2, labels=LABELS, **layout, **named)


def test_a_table_has_the_chosen_rows_grouped_columns_digits_and_formulas(study):
    lines = article_table(study).splitlines()
    assert lines[2:4] == [r"\caption{Power at $\alpha$ = 5\%, $\sigma$$_1$}", r"\label{tab:power}"]
    assert lines[7:10] == [
        r" & \multicolumn{2}{c}{n = 10} & \multicolumn{2}{c}{n = 40} \\",
        r"\cmidrule(lr){2-3}\cmidrule(lr){4-5}",
        r"$\mu_0$ & Wide, $c = 2$ & \$5 \& 50\% & Wide, $c = 2$ & \$5 \& 50\% \\",
    ]
    row = study.summary.query(
        "n == 40 and shift == 0.4 and method == 'usual' and measure == 'reject'"
    )
    assert lines[13].endswith(f"{row.estimate.item():.2f} ({row.se.item():.2f}) \\\\")
    assert r"| Wide, $c = 2$ |" in study.table(labels=LABELS)


def test_measures_and_further_summaries_can_run_across(study):
    keys = {"size_adjusted": {"shift": 0.0}, "columns": ["measure"], "rows": ["method"]}
    table = study.table(measures=["reject", "size_adjusted"], only={"n": 10, "shift": 0.0}, **keys)
    assert "| method | Rejection rate | Size-adjusted power at the 5% level |" in table
    assert "the size before adjustment" in table
    keys = {"rejection_rates": [0.01, 0.1], "difference": ["usual", "wide"], "quantiles": "length"}
    whole = study.table("text", **keys)
    assert all(word in whole for word in ("level", "usual - wide", "Quantiles of length"))
    assert "None" not in whole


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles_the_tables(study, tmp_path):
    body = article_table(study) + study.table("latex", labels={"usual": r"_^~\{[*<|#"})
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "a.tex").write_text(f"{start}\n{body}\\end{{document}}", encoding="utf-8")
    subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, check=True, input="")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"colums": ["n"]}, "Did you mean 'columns'"),
        ({"rows": ["shfit"]}, "Did you mean 'shift'"),
        ({"measures": "rejects"}, "Did you mean 'reject'"),
        ({"only": {"n": 11}}, "only 10, 40"),
        ({"rows": "n", "columns": "n"}, "both rows and columns"),
        ({"label": "a}b"}, "LaTeX's name"),
        ({"labels": {"n": {"maths": "n"}}}, "A label is text"),
        ({"digits": -1}, "digits must"),
    ],
)
def test_a_bad_layout_is_refused(study, keys, cause):
    with pytest.raises(sdmc.InputError, match=cause):
        study.table(**keys)


def drawn(study, *kind, **keys):
    figure = study.plot(*kind, **keys)
    figure.savefig(io.BytesIO())
    return [axes for axes in figure.axes if axes.get_visible()]


def test_the_default_figure_gives_each_measure_its_scale_and_no_method_a_fainter_line(study):
    panels = drawn(study, labels=LABELS)
    assert len(panels) == 14
    assert all(axes.get_window_extent().height > 100 for axes in panels)
    assert len({axes.get_ylim() for axes in panels}) == 7
    (rates,) = [axes for axes in panels if axes.get_ylabel() == "Rejection rate"]
    *methods, level = rates.lines
    assert len({(line.get_linewidth(), line.get_markersize()) for line in methods}) == 1
    assert list(level.get_ydata()) == [0.05, 0.05]
    assert rates.get_xlabel() == r"$\mu_0$"
    with pytest.raises(sdmc.InputError, match="cannot draw the formula"):
        study.plot(labels={"shift": {"math": r"\nosuch"}})


def test_the_zipper_shows_the_misses_at_the_top(study):
    (axes,) = drawn(study, "zipper", only={"n": 10, "shift": 0.0, "method": "narrow"})
    covers, misses = (np.array(own.get_segments()) for own in axes.collections)
    row = "n == 10 and shift == 0 and method == 'narrow' and measure == 'coverage'"
    assert len(covers) / 300 == pytest.approx(study.summary.query(row).estimate.item())
    assert covers[:, 0, 1].max() < misses[:, 0, 1].min()
    assert (misses[:, 0, 0] * misses[:, 1, 0] > 0).all()


def test_the_nested_loop_has_every_cell_in_order(study):
    top, *stairs = drawn(study, "nested-loop", measures="reject")
    expected = study.summary.query("method == 'usual' and measure == 'reject'").estimate
    np.testing.assert_allclose(top.lines[0].get_ydata()[:-1], expected)
    assert [axes.get_title("left") for axes in stairs] == ["n: 10, 40", "shift: 0, 0.2, 0.4"]


def test_the_pvalue_plot_has_a_monte_carlo_band(study):
    (band,) = drawn(study, "pvalues", shift=0.0)[0].collections
    at_the_end = [y for x, y in band.get_paths()[0].vertices if x == 0.25]
    assert np.ptp(at_the_end) == pytest.approx(2 * 1.96 * np.sqrt(0.25 * 0.75 / 300), rel=0.05)
