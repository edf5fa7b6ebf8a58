"""Words and figures on skewed, discrete and long-named data."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import sdmc
from sdmc.core.display import plotting, words
from tests.helpers import draws_without_error

LONG = "equivalised_household_disposable_income_after_housing_costs_$2019"
RNG = np.random.default_rng(0)
BEFORE = pd.Series(RNG.lognormal(11, 1, 700), name=f"{LONG}_before")
AFTER = pd.Series(RNG.lognormal(11.2, 1, 700), name=f"{LONG}_after")


def test_counts_and_numbers():
    assert [words.counted(n, "row", "were") for n in (1, 1200)] == ["1 row was", "1,200 rows were"]
    assert words.numbers([2110.956, 42333.14, 0.012345]) == ["2,111", "42,333", "0.01235"]
    assert words.numbers([1.00001, 1.00002]) == ["1.00001", "1.00002"]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["pay (year = 1)", "pay (year = 2)"], ("pay", ["year = 1", "year = 2"])),
        ([f"{LONG}_a", f"{LONG}_b"], (LONG, ["a", "b"])),
        ([LONG, f"{LONG}_b"], (LONG.removesuffix("_$2019"), ["$2019", "$2019_b"])),
        (["Region 1", "Region 2"], ("", ["Region 1", "Region 2"])),
    ],
)
def test_names_are_split_into_what_they_share_and_the_rest(names, expected):
    assert words.split_names(names) == expected


def test_wrapping_keeps_dollar_signs_escaped():
    for width in range(3, 12):
        wrapped = plotting.wrapped(plotting.as_text("a$b$c$d$e$f_$g"), width)
        assert wrapped.count("\\$") == wrapped.count("$") == 6


@pytest.mark.parametrize("function", [sdmc.dominance_test, sdmc.quantile_differences])
def test_no_label_runs_into_another_or_off_the_figure(function):
    figure = draws_without_error(function(AFTER, BEFORE, paired=False))
    figure.canvas.draw()
    for axes in figure.axes:
        low, high = axes.get_xlim()
        ticks = [own for own in axes.get_xticklabels() if low <= own.get_position()[0] <= high]
        boxes = [
            own.get_window_extent()
            for own in (*ticks, axes.xaxis.label, axes.yaxis.label, axes.title)
        ]
        assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
        assert all(box.x0 >= 0 and box.x1 <= figure.bbox.x1 for box in boxes)


def test_the_dominance_figure_shows_the_bulk_and_details_on_request():
    result = sdmc.dominance_test(BEFORE, AFTER, paired=False)
    plain, detailed = result.plot().axes[1], result.plot(details=True).axes[1]
    assert AFTER.quantile(0.98) <= plain.get_xlim()[1] < AFTER.max() / 2
    assert plain.get_xlabel().replace("\n", "").startswith(plotting.as_text(LONG))
    assert "without the highest 2%" in plain.get_xlabel()
    assert plain.get_legend_handles_labels()[1] == ["95% band", "estimate"]
    assert {"tilted", "contact set"} <= set(detailed.get_legend_handles_labels()[1])


@pytest.mark.slow
@pytest.mark.parametrize("count", [9, 14])
def test_many_groups_lead_with_the_findings_and_fit_a_terminal(count):
    group = np.arange(100 * count) % count
    names = pd.Series(group).map("Province number {} of the highlands and islands".format)
    result = sdmc.compare_groups(np.random.default_rng(1).poisson(2 + group / 2), names)
    lines = result.summary().splitlines()
    assert lines[2].startswith("Supported")
    assert max(map(len, lines)) <= 80
    assert len(draws_without_error(result).axes[0].lines) == count


@pytest.mark.filterwarnings("ignore::sdmc.SdmcWarning")
def test_a_message_speaks_only_of_what_was_given():
    x, y = np.random.default_rng(0).normal(size=(2, 180))
    in_strata = sdmc.dominance_test(x, y, paired=True, strata=np.arange(180) % 3)
    assert "180 rows in 3 strata" in in_strata.summary()
    few = sdmc.dominance_test(x, y, paired=True, cluster=np.arange(180) % 12)
    assert "12 clusters" in few.warnings[0]
    assert not re.search("replicate|block|series", few.summary())
    short = sdmc.dominance_test(x.cumsum(), y, paired=True, block_length=2, resampling="signs")
    assert "larger block_length" in short.warnings[0]
    with pytest.raises(sdmc.InputError, match="With weights, use"):
        sdmc.independence_test(x, y, weights=np.exp(x), resampling="bootstrap")


def test_higher_orders_show_the_means_and_the_tilts_zeros_are_a_field():
    x, y = np.random.default_rng(0).normal([[0], [1]], 1, (2, 180))
    found = sdmc.dominance_test(x, y, paired=True, order=2)
    assert found.means == pytest.approx((x.mean(), y.mean()))
    assert f"{y.mean():.4g} for y" in found.summary()
    assert found.tilt_zeroed == (found.tilt_weights == 0).any()
    assert not found.notes


def test_figures_show_the_groups_apart_and_their_means():
    x, group = np.random.default_rng(0).normal(size=720), np.arange(720) % 9
    axes = sdmc.compare_groups(x, group, interval=(-1, 1), establish=True).plot().axes[0]
    assert len({line.get_color() for line in axes.lines}) == 9
    assert axes.get_legend().get_texts()[-1].get_text() == "tested interval"
    axes = sdmc.monotonicity_test(group, x).plot().axes[0]
    np.testing.assert_allclose(
        axes.lines[0].get_ydata().astype(float), x.reshape(-1, 9).mean(axis=0)
    )
    assert np.ptp(axes.get_ylim()) < np.ptp(x) / 4
