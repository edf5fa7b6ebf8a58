"""Designs, established dominance and all pairs, from the shell."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

import sdmc
from sdmc.cli.main import main
from tests.cli.test_file_tests import agrees, in_scratch, run  # noqa: F401
from tests.sampling import made_up
from tests.sampling.test_designs import BRR, STRATUM, VILLAGE, W, X, Y, survey
from tests.sampling.test_wild import TESTS


@pytest.fixture
def wide():
    table = pd.DataFrame({"x": X, "y": Y, "w": W, "village": VILLAGE, "stratum": STRATUM})
    table = table.assign(village="v" + table.village.astype(str), id=range(480))
    table = pd.concat([table, pd.DataFrame(BRR).add_prefix("w_")], axis=1)
    table.to_csv("wide.csv", index=False)
    return table


def test_wide_and_panel_files_take_every_design(wide):
    kept = [name for name in wide if name not in "xy"]
    wide.melt(kept, var_name="wave").to_parquet("long.parquet")
    plain = {"cluster": None, "strata": None}
    for flags, result in {
        "--cluster village --strata stratum": survey(),
        "--replicate-weights 'w*' --replicate-type brr": survey(
            **plain, replicate_weights=BRR, replicate_type="brr"
        ),
        "--block-length 7": survey(**plain, block_length=7),
    }.items():
        assert agrees(f"dominance wide.csv --x x --y y --paired --weights w {flags}", result)
        panel = "long.parquet --value value --by wave --groups x y --id id"
        assert agrees(f"dominance {panel} --weights w {flags}", result)


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("dominance wide.csv --x x --y y --paired", "dominance"),
        ("monotonicity wide.csv --x x --y y", "monotonicity"),
        ("independence wide.csv --x x --w y", "independence"),
        ("affiliation wide.csv --columns x y --method scan", "scan"),
    ],
)
@pytest.mark.slow
def test_every_test_takes_the_wild_bootstrap(wide, command, name):
    expected = TESTS[name](X, Y, weights=W, cluster=VILLAGE, resampling="signs")
    assert agrees(f"{command} --weights w --cluster village --resampling signs", expected)
    assert agrees(f"{command} --block-length auto", TESTS[name](X, Y, block_length="auto"))


def test_the_design_is_read_before_the_groups_are_picked(wide):
    group = np.where(VILLAGE < 3, "other", np.where(np.arange(480) % 2, "a", "b"))
    wide.assign(group=group).to_csv("groups.csv", index=False)
    b = group == "b"
    pairs = {"weights": W * (group != "other"), "cluster": VILLAGE, "strata": STRATUM}
    design = {name: (column[~b], column[b]) for name, column in pairs.items()}
    expected = sdmc.dominance_test(X[~b], X[b], paired=False, **design)
    command = "dominance groups.csv --value x --by group --groups a b --weights w"
    assert agrees(f"{command} --cluster village --strata stratum", expected)
    assert "48 clusters in 24 strata" in run(f"{command} --cluster village --strata stratum --both")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--establish", "such as ("),
        ("--establish --method as", "takes no --method"),
        ("--replicate-weights 'brr*' --replicate-type brr", "no column 'brr*'"),
        ("--replicate-weights 'w_*'", "need a replicate_type"),
        ("--strata village --cluster village", "has only one cluster"),
    ],
)
def test_mistakes_are_named(wide, flags, cause, capsys):
    assert main(shlex.split(f"dominance wide.csv --x x --y y --paired {flags}")) == 2
    assert cause in capsys.readouterr().err


@pytest.fixture
def agency():
    data = made_up.survey_file()
    data = data.assign(
        north=data.stratum // 10, zone=data.stratum % 10, size=8, kind=data.index % 4
    )
    data = data.join(pd.DataFrame(made_up.factors(data, "jk2")).add_prefix("jk"))
    data.to_csv("agency.csv", index=False)
    return data


LONG = "--value income --by group --groups a b --weights weight"


def test_domains_several_columns_and_finite_populations(agency):
    survey = made_up.labelled(agency, fpc=0.25).where(agency.kind > 0)
    flags = f"{LONG} --where kind=1 kind=2 kind=3 --strata north zone"
    expected = made_up.a_against_b(agency, survey)
    assert agrees(f"dominance agency.csv {flags} --cluster psu --fpc size", expected)
    assert agrees(f"dominance {flags} --fpc 0.25 --cluster psu agency.csv", expected)
    rows = agency[(agency.kind == 1) & (agency.north == 0)]
    expected = sdmc.affiliation_test(rows[["pv1", "pv2"]])
    assert agrees("affiliation agency.csv --columns pv1 pv2 --where kind=1 north=0", expected)


@pytest.mark.slow
def test_imputations_factors_and_separate_surveys(agency):
    flags = "--replicate-weights 'jk*' --replicate-type jk2 --replicate-factors"
    values, survey = sdmc.Imputed(agency.filter(like="pv")), made_up.replicated(agency, "jk2")
    command = f"dominance agency.csv {LONG} {flags}"
    imputed = command.replace("income", "'pv?' --imputed")
    assert agrees(imputed, made_up.a_against_b(agency, survey, values))
    a, b = (agency[agency.group == group] for group in "ab")
    design = made_up.replicated(a, "jk2"), made_up.replicated(b, "jk2")
    expected = sdmc.dominance_test(a.income, b.income, paired=False, design=design)
    assert agrees(f"{command} --separate", expected)
    all_pairs = command.replace("--groups", "--where").replace(" a b ", " group=a group=b ")
    assert (
        json.loads(run(f"{all_pairs} --separate --json"))["table"][0]["pvalue"] == expected.pvalue
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--where kind>1", "one = and a value"),
        ("--where kind=9", "No row has '9' in 'kind'"),
        ("--where group=a", "no row of the group 'b'"),
        ("--value pv1", "unless --imputed"),
        ("--imputed", "needs several columns"),
        ("--replicate-factors", "no replicate_weights"),
    ],
)
def test_a_mistaken_survey_flag_is_named(flags, cause, agency, capsys):
    assert main(shlex.split(f"dominance agency.csv {LONG} {flags}")) != 0
    assert cause in capsys.readouterr().err
