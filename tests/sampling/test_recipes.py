"""The manual's recipes run without a warning, on made-up files of each agency's shape."""

import re

import numpy as np
import pandas as pd
import pytest

import sdmc
from tests.helpers import ROOT
from tests.sampling import made_up

MANUAL = (ROOT / "docs/surveys.md").read_text(encoding="utf-8")
RECIPES = dict(re.findall(r"### ([\w ]+)\n.*?```python\n(.*?)```", MANUAL, re.S))
DATA = made_up.survey_file(strata=30, households=10)
ROWS, VALUES = np.arange(len(DATA)), DATA.filter(like="pv")
SEX, VILLAGE = ROWS % 2 + 1, DATA.stratum * 2 + DATA.psu


def numbered(table, pattern):
    return pd.DataFrame(table).set_axis(
        [pattern.format(r + 1) for r in range(table.shape[1])], axis=1
    )


def weights(kind, pattern):
    return numbered(made_up.factors(DATA, kind, 64) * DATA.weight.to_numpy()[:, None], pattern)


def acs():
    people = {"PERWT": DATA.weight, "AGE": 15 + ROWS % 61, "SEX": SEX, "INCWAGE": DATA.income}
    return {"acs": weights("sdr", "REPWTP{}").round().assign(REPWTP=1, **people)}


def nhanes():
    examined = ROWS % 13 > 0
    design = {"WTMEC2YR": DATA.weight * examined, "SDMVPSU": DATA.psu, "SDMVSTRA": DATA.stratum}
    people = {"RIDAGEYR": 10 + ROWS % 71, "RIAGENDR": SEX, "BMXBMI": DATA.income.where(examined)}
    return {"nhanes": pd.DataFrame(design | people)}


def dhs():
    women = {"v005": DATA.weight * 1e4, "v021": VILLAGE, "v022": DATA.stratum, "v133": ROWS % 17}
    return {"later": pd.DataFrame(women), "earlier": pd.DataFrame(women)[10:]}


def pisa():
    country = weights("fay", "W_FSTURWT{}").join(numbered(VALUES, "PV{}MATH"))
    country["W_FSTUWT"] = DATA.weight
    return {"pisa": pd.concat([country.assign(CNT=name) for name in ("NOR", "SWE")])}


def timss():
    pupils = {"TOTWGT": DATA.weight, "JKZONE": DATA.stratum, "JKREP": DATA.psu, "ITSEX": SEX}
    return {"timss": numbered(VALUES, "BSMMAT0{}").assign(**pupils)}


def scf():
    families = numbered(VALUES, "{}").assign(yy1=ROWS, wgt=DATA.weight, married=SEX)
    long = families.melt(["yy1", "wgt", "married"], value_name="networth")
    long["y1"] = 10 * long.yy1 + long.pop("variable").astype(int)
    drawn = numbered(np.random.default_rng(0).poisson(1, (len(DATA), 100)), "mm{}")
    each = numbered((drawn > 0).mul(5 * DATA.weight, axis=0), "wt1b{}")
    blanks = pd.concat(
        [families.yy1, each.where(drawn.to_numpy() > 0), drawn.where(drawn > 0)], axis=1
    )
    return {"scf": long, "scf_replicates": blanks}


def run(recipe, files):
    names = files | {"sdmc": sdmc, "pd": pd}
    exec(recipe, names)
    return names["result"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "files", "design"),
    [
        ("ACS and CPS", acs, "64 replicate weights (successive-differences)"),
        ("NHANES", nhanes, "60 clusters in 30 strata"),
        ("DHS", dhs, "119 clusters of two separate surveys"),
        ("PISA", pisa, "separate surveys: 64 replicate weights (fay); and 64"),
        ("TIMSS", timss, "30 replicate weights (jk2), with 5 imputations"),
        ("SCF", scf, "100 replicate weights (bootstrap), with 5 imputations"),
    ],
)
def test_a_recipe_finds_its_design(name, files, design):
    assert len(RECIPES) == 6
    assert design in " ".join(run(RECIPES[name], files()).summary().split())


@pytest.mark.slow
def test_the_scf_without_its_multiplicities_warns():
    with pytest.warns(sdmc.SdmcWarning, match="multiplicities"):
        run(re.sub(r" \* extra.*", "", RECIPES["SCF"]), scf())


@pytest.mark.slow
@pytest.mark.parametrize("page", ["surveys", "dependent-rows"])
def test_the_first_example_prints_what_the_page_says(page, capsys):
    text = (ROOT / f"docs/{page}.md").read_text(encoding="utf-8")
    code, shown = re.search(r"```python\n(.*?)```\n\n```text\n(.*?)```", text, re.S).groups()
    exec(code, {})
    assert capsys.readouterr().out == shown
