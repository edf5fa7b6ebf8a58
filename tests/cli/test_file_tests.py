"""The four subcommands give the Python functions' numbers."""

import contextlib
import io
import json
import shlex
import sys

import numpy as np
import pandas as pd
import pytest

import sdmc
from sdmc.cli import runtime
from sdmc.cli.arguments import parse
from sdmc.cli.main import main

ENGEL = sdmc.example_data("engel")


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(runtime, "configure_process", lambda: None)


def run(command):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main(shlex.split(command)) == 0
    return output.getvalue()


def numbers(record):
    return pytest.approx([record[name] for name in ("statistic", "pvalue", "reject", "rows_used")])


def agrees(command, result):
    return numbers(json.loads(run(f"{command} --json"))) == [
        result.statistic,
        result.pvalue,
        result.reject,
        result.rows_used,
    ]


@pytest.mark.parametrize("kind", ["csv", "tsv", "xlsx", "dta", "parquet", "-"])
def test_each_subcommand_on_each_format(kind, monkeypatch):
    writers = {"xlsx": ENGEL.to_excel, "dta": ENGEL.to_stata, "parquet": ENGEL.to_parquet}
    file = "-" if kind == "-" else f"engel.{kind}"
    writers.get(kind, lambda path: ENGEL.to_csv(path, sep="\t" if kind == "tsv" else ","))(
        f"engel.{kind}"
    )
    x, y = ENGEL.income, ENGEL.foodexp
    for command, result in {
        f"dominance {file} --x foodexp --y income --paired": sdmc.dominance_test(y, x, paired=True),
        f"monotonicity {file} --x income --y foodexp": sdmc.monotonicity_test(x, y),
        f"affiliation {file} --columns income foodexp --negate income": sdmc.affiliation_test(
            np.c_[-x, y]
        ),
        f"independence {file} --x income --w foodexp --seed 3": sdmc.independence_test(
            x, y, seed=3
        ),
    }.items():
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(ENGEL.to_csv().encode())))
        assert agrees(command, result), command


@pytest.fixture
def panel():
    rng = np.random.default_rng(0)
    waves = pd.Categorical(np.repeat(["Before", "After"], 236), ["Before", "After"])
    long = pd.DataFrame({"id": np.tile(range(236), 2), "wave": waves, "pay": rng.normal(size=472)})
    long.loc[0, "pay"] = np.nan
    long.sample(frac=1, random_state=0).to_stata("panel.dta", write_index=False)
    return long


def test_a_panel_is_paired_by_id_and_labels_name_the_groups(panel):
    expected = sdmc.dominance_test(panel.pay[1:236], panel.pay[237:], paired=True)
    command = "dominance panel.dta --value pay --by wave --id id --groups"
    assert agrees(f"{command} before After", expected)
    record = json.loads(run(f"{command} 0 1 --both --json"))
    assert record["rows_dropped"] == 1
    assert record["null_hypothesis"].startswith("pay (wave = Before) stochastically dominates")
    assert record["reverse"]["null_hypothesis"].startswith("pay (wave = After)")
    assert "neither direction" in record["conclusion"]


def test_independent_columns_lose_their_own_missing_rows_and_keep_their_names():
    data = pd.DataFrame({"=$a_%$": [np.nan, *range(20)], "<b>": [*range(19), np.nan, np.nan]})
    data.to_csv("d.csv", index=False)
    printed = run("dominance d.csv --x '=$a_%$' --y '<b>' --independent --method bd --plot p.pdf")
    assert "39 (3 dropped)" in printed
    assert "20 of =$a_%$, 19 of <b>" in printed


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("dominance twice.csv --value pay --by wave --groups Before After --id id", "Duplicate id"),
        ("dominance panel.dta --value pay --by wave --groups Before Later", "'After', 'Before'"),
        ("dominance panel.dta --x pay --y id", "--paired"),
        ("dominance nowhere.csv --x a --y b --paired", "Cannot open"),
        ("monotonicity panel.dta --x id --y wage", "'id', 'wave', 'pay'"),
        ("independence panel.dta --x id --w pay --resamples 99999999", "1,000,000"),
        ("independence panel.dta --x id --w pay --plot panel.dta", "--plot must"),
        ("affiliation panel.dta --columns pay", "two columns"),
        (
            "affiliation panel.dta --bids pay --auction id --pair two-bids --given wave",
            "varies within",
        ),
    ],
)
def test_bad_input_exits_with_2_and_one_paragraph(command, message, panel, capsys):
    pd.concat([panel, panel[5:6]]).to_csv("twice.csv")
    assert main([*command.split(), "--json"]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)


def test_a_repeated_flag_adds_its_values_or_is_refused(capsys):
    options = parse("monotonicity", shlex.split("f --x a --y b --controls c --controls d e --x a"))
    assert options.controls == ["c", "d", "e"]
    for command in (
        "dominance f --x a --y b --paired --x c",
        "dominance f --x a --y b --paired --seed 1 --seed 2",
        "independence f --x a --w b --family cf --method cdf",
        "--config-dir a --config-dir b experiment=lsw_power",
    ):
        assert main(shlex.split(command)) == 2
        assert "given twice" in capsys.readouterr().err
