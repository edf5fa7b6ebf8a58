"""Sizes on random designs and on published surveys: as committed, and run afresh."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers import ROOT, assert_at_most, rates, shipped_study


def committed(name):
    return pd.read_csv(ROOT / "results" / name / "summary.csv").query("measure == 'reject'")


def on_random_designs():
    return pd.concat([committed("calibration_random"), committed("calibration_random_band")])


def test_nine_in_ten_random_designs_hold_the_level():
    for _, rows in on_random_designs().query("effect == 0").groupby(["test", "method"]):
        assert len(rows) >= 40
        assert np.mean(rows.estimate - rows.se <= 0.07) >= 0.9
        assert rows.estimate.max() <= 0.1


def manuals_table():
    lines = []
    for (test, method), rows in on_random_designs().groupby(["test", "method"], sort=False):
        size, power = (rows.query(f"effect == {effect}") for effect in (0, 1))
        held = f"{np.sum(size.estimate - size.se <= 0.07)} of {len(size)}"
        figures = size.estimate.median(), size.estimate.max(), power.estimate.median()
        median, most, power = (f"{rate:.3f}".removeprefix("0") for rate in figures)
        lines.append(f"| {test} | `{method}` | {median} | {most} | {held} | {power} |")
    return "\n".join(lines)


def test_the_manual_shows_these_results():
    assert manuals_table() in (ROOT / "docs/calibration.md").read_text(encoding="utf-8")


def test_signs_hold_on_daily_returns_and_lose_little_power_on_equal_clusters():
    table = committed("dominance_signs")
    sizes = table.query("resampling == 'signs' and shift == 0")
    assert (sizes.estimate - sizes.se * (sizes.method != "lsw_el")).max() <= 0.08
    power = table.query("design == 'villages' and shift > 0")
    power = power.pivot(index="method", columns="resampling", values="estimate")
    assert (power.bootstrap - power.signs).max() <= 0.05


def test_size_on_published_surveys():
    sizes = committed("dominance_surveys").query("shift == 0")
    assert (sizes.estimate - sizes.se * (sizes.method == "as_el")).max() <= 0.07


@pytest.mark.slow
@pytest.mark.parametrize(
    ("test", "kind", "design"),
    [
        ("dominance", "series", 2.0),
        ("monotonicity", "few clusters", 12.0),  # x is mostly zero, and y is lognormal
        ("affiliation", "few clusters", 3.0),  # both are mostly zero
        ("independence", "series", 0.0),
    ],
)
def test_live_size_on_a_random_design(test, kind, design):
    cell = {"test": test, "kind": kind, "design": design, "effect": 0.0}
    study = shipped_study("calibration_random", "seed=1", replications=250, seed=2, **cell)
    for rate in rates(study).values():
        assert_at_most(rate, 0.05, 250)


@pytest.mark.slow
def test_live_misses_of_the_band_on_a_series_of_few_blocks():
    cell = {"test": "dominance", "kind": "series", "design": 1.0, "effect": 0.0}
    study = shipped_study("calibration_random_band", replications=600, seed=3, **cell)
    assert_at_most(rates(study)["band"], 0.05, 600)


@pytest.mark.slow
@pytest.mark.parametrize("survey", ["Fay, group in 4 clusters", "half sampled", "five imputations"])
def test_live_size_and_power_on_a_published_survey(survey):
    cell = {"survey": survey, "shift": [0.0, 0.4]}
    study = shipped_study(
        "dominance_surveys", "method.tests=[lsw]", replications=300, seed=1, **cell
    )
    found = rates(study, "shift")
    assert_at_most(found[0, "lsw"], 0.05, 300)
    assert found[0.4, "lsw"] > 0.2
