"""The three questions as a person asks them: designs, bad input, words, and the shell."""

import json

import numpy as np
import pandas as pd
import pytest

import sdmc
from sdmc.cli.main import main
from tests.helpers import assert_at_most, rates, shipped_study

FUNCTIONS = [sdmc.lorenz_test, sdmc.quantile_differences, sdmc.almost_dominance_test]
RNG = np.random.default_rng(0)
GROSS = RNG.lognormal(10, 0.7, 600)
NET = 10 * GROSS**0.8 * RNG.lognormal(0, 0.1, 600)


def words(result):
    return " ".join(result.summary().split())


def test_each_answers_in_the_right_direction():
    fell = sdmc.lorenz_test(NET, GROSS, paired=True)
    assert not fell.reject
    assert sdmc.lorenz_test(GROSS, NET, paired=True).reject
    assert fell.gini[0] < fell.gini[1] - 5 * fell.gini_standard_error
    assert "a larger share in x than in y" in words(fell)
    assert "x is above y at the ranks" in words(sdmc.quantile_differences(NET, GROSS, paired=True))
    logs = np.log(NET), np.log(GROSS)
    assert sdmc.almost_dominance_test(*logs, paired=True).reject
    behind = sdmc.almost_dominance_test(*logs[::-1], paired=True)
    assert (behind.reject, behind.upper_bound > 0.9) == (False, True)


@pytest.mark.parametrize("options", [{}, {"resampling": "signs"}])
def test_copying_each_row_into_a_cluster_adds_no_information(options):
    x, y, label = NET[:150], GROSS[:150], np.arange(600) // 4
    copied = sdmc.lorenz_test(x.repeat(4), y.repeat(4), paired=True, cluster=label, **options)
    plain = sdmc.lorenz_test(x, y, paired=True)
    assert copied.gini == pytest.approx(plain.gini)
    assert copied.gini_standard_error == pytest.approx(plain.gini_standard_error, rel=0.08)
    assert ("by the jackknife" in words(copied)) == bool(options)


DESIGNS = {
    "strata": {"cluster": np.arange(600) // 10, "strata": np.arange(600) // 100},
    "few clusters": {"cluster": np.arange(600) // 75},
    "blocks": {"block_length": 5},
    "automatic blocks": {"block_length": "auto"},
    "domain": {"design": sdmc.Survey(cluster=np.arange(600) // 10).where(np.arange(600) % 7 > 0)},
}


@pytest.mark.parametrize("design", DESIGNS)
def test_a_design_that_does_not_matter_gives_about_the_usual_errors(design):
    found, plain = (
        sdmc.quantile_differences(NET, GROSS, paired=True, **own) for own in (DESIGNS[design], {})
    )
    assert np.median(found.standard_error / plain.standard_error) == pytest.approx(1, abs=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("function", FUNCTIONS)
def test_separate_surveys_of_different_kinds(function):
    village = np.arange(600) // 20
    replicated = sdmc.Survey(
        weights=np.ones(600),
        replicate_weights=(village[:, None] != np.arange(30)) * 30 / 29,
        replicate_type="jk1",
    )
    logs, labelled = (np.log(NET), np.log(GROSS)), sdmc.Survey(cluster=village)
    mixed, alike = (
        function(*logs, paired=False, design=(own, labelled))
        for own in (replicated, sdmc.Survey(cluster=village))
    )
    field = "statistic" if function is sdmc.almost_dominance_test else "standard_error"
    assert np.median(getattr(mixed, field)) == pytest.approx(
        np.median(getattr(alike, field)), rel=0.1
    )


def test_imputations_add_their_variance():
    shifts = np.array([0.9, 0.95, 1, 1.05, 1.1])
    imputed = sdmc.lorenz_test(
        sdmc.Imputed(NET[:, None] ** shifts / np.mean(NET[:, None] ** shifts, axis=0)),
        GROSS,
        paired=True,
    )
    each = [sdmc.lorenz_test(NET**shift, GROSS, paired=True) for shift in shifts]
    within = np.mean([own.gini_standard_error**2 for own in each])
    rubin = np.sqrt(within + 1.2 * np.var([own.gini[0] for own in each], ddof=1))
    assert imputed.n_imputations == 5
    assert imputed.gini_standard_error == pytest.approx(rubin, rel=0.02)


def test_equal_samples_show_nothing():
    assert sdmc.lorenz_test(NET, 3 * NET, paired=True).pvalue == 1
    same = sdmc.almost_dominance_test(NET, NET, paired=True)
    assert (same.violation_ratio, same.upper_bound, same.pvalue) == (0.5, 1, 1)
    assert "at no single rank" in words(sdmc.quantile_differences(NET, NET, paired=True))
    for function in FUNCTIONS:
        constant = function(np.ones(600), np.ones(600), paired=True)
        assert not getattr(constant, "reject", False)
        json.dumps(constant.to_dict(), allow_nan=False)


def test_the_band_is_open_where_too_few_rows_lie_beyond():
    found = sdmc.quantile_differences(NET[:60], GROSS[:60], paired=False)
    assert np.isinf(found.confidence_band[0][0])
    assert np.isfinite(found.confidence_band[0][45])
    assert "The band has no end" in words(found)


@pytest.mark.parametrize(
    ("function", "y", "options", "message"),
    [
        (sdmc.lorenz_test, -GROSS, {}, "positive mean. That of y is -"),
        (sdmc.lorenz_test, GROSS - GROSS.mean(), {}, "positive mean"),
        (sdmc.lorenz_test, GROSS, {"interval": (10, 90)}, "shares of the population"),
        (sdmc.quantile_differences, GROSS, {"interval": (0, 1)}, "above 0 and below 1"),
        (
            sdmc.quantile_differences,
            np.r_[np.zeros(120), GROSS[120:]],
            {"relative": True},
            "the 20% quantile of y is 0",
        ),
        (sdmc.almost_dominance_test, GROSS, {"tolerance": 20}, "tolerance"),
        (sdmc.almost_dominance_test, GROSS[1:], {}, "599"),
    ],
)
def test_bad_input_is_refused(function, y, options, message):
    with pytest.raises(sdmc.InputError, match=message):
        function(NET, y, paired=True, **options)


def test_small_samples_warn():
    with pytest.warns(sdmc.SdmcWarning, match="effective size of only 30"):
        sdmc.almost_dominance_test(NET[:30], GROSS[:30], paired=True)


@pytest.mark.parametrize(
    ("command", "function", "options"),
    [
        ("lorenz --interval 0 0.5", sdmc.lorenz_test, {"interval": (0, 0.5)}),
        ("quantiles --relative", sdmc.quantile_differences, {"relative": True}),
        ("dominance --almost 0.3", sdmc.almost_dominance_test, {"tolerance": 0.3}),
    ],
)
def test_the_shell_prints_the_functions_result(command, function, options, tmp_path, capsys):
    village, path, figure = np.arange(600) // 10, tmp_path / "pay.csv", tmp_path / "pay.png"
    pd.DataFrame({"net": NET, "gross": GROSS, "village": village}).to_csv(path, index=False)
    name, *flags = f"{command} --x net --y gross --paired --cluster village".split()
    assert main([name, str(path), *flags, "--json", "--plot", str(figure)]) == 0
    printed = json.loads(capsys.readouterr().out)
    expected = function(NET, GROSS, paired=True, cluster=village, **options).to_dict()
    compared = printed.keys() & {"pvalue", "difference", "upper_bound", "gini", "n_clusters"}
    assert len(compared) >= 2
    for field in compared:
        assert printed[field] == pytest.approx(expected[field])
    assert figure.stat().st_size > 10_000
    if name != "quantiles":
        assert main([name, str(path), *flags, "--both"]) == 0
        assert "Together: " in capsys.readouterr().out
    assert main([*command.split(), "--value", "net", "--by", "village", "--", str(path)]) == 2
    assert (
        "has 60 groups" if name == "lorenz" else "Name them with --groups"
    ) in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cell", "powerful"),
    [
        ("lorenz", {"samples": ["1,000 and 100"]}, "test"),
        ("quantiles", {"samples": ["100 and 100"]}, "excludes_zero"),
        ("almost", {"samples": ["1,000 and 1,000"], "spread": [0.5]}, "almost"),
        ("controls", {"samples": ["12 unequal villages"]}, "lsw"),
    ],
)
@pytest.mark.filterwarnings("ignore:Some replications failed")
def test_the_shipped_studies_hold_their_level_and_have_power(name, cell, powerful):
    study = shipped_study(
        f"calibration_{name}", replications=500, margin=["heaped"], effect=[0.0, 1.0], **cell
    )
    # In a few samples of villages the controls do not overlap, and the test refuses them.
    found = rates(study, "effect", failures=5 * (name == "controls"))
    for (effect, method), rate in found.items():
        if effect == 0 or method == "misses_truth":
            assert_at_most(rate, 0.05, 500)
    assert found[1.0, powerful] > 0.4


def test_a_shift_of_whole_scores_is_found_where_the_band_shows_none():
    rng = np.random.default_rng(0)
    new, old = np.round(rng.normal([[20.4], [20]], 3, (2, 3000)))
    found = sdmc.quantile_differences(new, old, paired=False)
    assert "excludes zero at no single rank" in words(found)
    assert found.pvalue < 0.01
    assert "whole steps" in found.notes[0]
    assert not sdmc.quantile_differences(GROSS, NET, paired=False).notes


def test_blocks_of_randomisation_are_controls():
    rng = np.random.default_rng(1)
    school = rng.integers(8, size=1200)
    treated = rng.random(1200) < 0.25 + school / 14
    arms = {"by": treated, "groups": (True, False), "n_resamples": 199}

    def rejections(**design):
        scores = np.round(school + rng.normal(0, 3, (20, 1200)))
        return sum(sdmc.quantile_differences(s, **arms, **design).reject for s in scores)

    assert rejections(strata=school) >= 18
    assert rejections(controls=pd.Categorical(school)) <= 4


@pytest.mark.slow
def test_the_level_holds_with_controls():
    cell = {"margin": "heaped", "samples": "100 and 100", "effect": 0.0}
    study = shipped_study("calibration_inequality_controls", replications=1000, seed=11, **cell)
    assert_at_most(max(rates(study, failures=20).values()), 0.05, 1000)
