import io
from itertools import pairwise

import numpy as np
import pandas as pd

from sdmc.core.display.tables import written
from sdmc.reporting import render, tables
from sdmc.reporting.estimate_figures import draw_estimates
from sdmc.reporting.labels import Labels
from sdmc.reporting.verdicts import with_published
from sdmc.simulation.results.summary import summary_csv

NASTY = r"=_$x^$ 5% <b>&|\#[*"


def summary(method="m"):
    rates = {"estimate": [0.05, 0.5], "se": 0.01, "lower": [0.03, 0.48], "upper": [0.07, 0.52]}
    counts = {"replications": 100, "failures": [0, 3], "published": np.nan}
    return pd.DataFrame({"n": [50, 100], "method": method, "measure": "reject"} | rates | counts)


def test_published_figures_and_failures_are_shown():
    paper = [{"n": 100.0, "method": "m", "measure": "reject", "published": 0.444}]
    lines = written(tables.make_tables(with_published(summary(), paper), {}), "text").splitlines()
    assert lines[4].split() == ["100", "ours", "0.500", "(0.010)", "[3", "failed]"]
    assert lines[5].split() == ["paper", "0.444"]


def test_labels_stay_text_in_every_file():
    files = dict(render.report_files(summary(NASTY), {"title": NASTY}, None))
    assert set(files) == {"table.md", "table.tex", "figure.png", "figure.pdf"}
    assert r"=\_\$x^\$ 5% \<b\>\&\|\\#\[\*" in files["table.md"].decode()
    assert r"=\_\$x\textasciicircum{}\$ 5\% \textless{}b" in files["table.tex"].decode()
    assert pd.read_csv(io.BytesIO(summary_csv(summary(NASTY)))).method[0] == f"'{NASTY}"


def test_an_axis_can_run_across():
    (table,) = tables.make_tables(summary(), {"table": {"columns": ["n"]}, "labels": {"m": "Ours"}})
    assert table.header == ["method", "n = 50", "n = 100"]
    assert table.blocks[0][0][0] == "Ours"


def test_high_marks_are_whole_and_long_tick_labels_stay_apart():
    level = summary().assign(n=[100, 50_000], estimate=0.6, lower=0.599, upper=0.601)
    figure = draw_estimates(level, {"x": "n"}, Labels(), 0.05)
    figure.set_size_inches(2.8, 2.7)
    figure.draw_without_rendering()
    (axes,) = figure.axes
    assert axes.get_ylim()[1] > 0.615
    boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
    assert not any(left.overlaps(right) for left, right in pairwise(boxes))


def test_every_kind_of_figure_is_drawn():
    outcomes = pd.DataFrame(
        {"n": 50, "replication": range(9), "method": "m", "measure": "t", "value": range(9)}
    )
    curves = {"x": [0, 1], "curves": {"f": [0, 1]}, "xlabel": "x", "ylabel": "y"}
    specs = {"words": {"x": "n"}, "spread": {"histograms": ["t"]}, "drawn": {"data": curves}}
    files = dict(
        render.report_files(
            summary().assign(n=["a", "$b^$"]), {"figures": specs}, lambda _: outcomes
        )
    )
    assert all(files[f"{name}.png"].startswith(b"\x89PNG") for name in specs)
