import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import sdmc
from sdmc.monotonicity.kernel import windows
from tests.helpers import assert_at_most, assert_rate, draws_without_error
from tests.reference import monotonicity as literal

N = 235  # Engel's sample size, so that the tests share compiled programs


@pytest.fixture(scope="module")
def flat():
    rng = np.random.default_rng(0)
    return rng.uniform(0, 2, N), rng.normal(size=N)


def test_engels_food_spending_rises_with_income():
    data = sm.datasets.engel.load_pandas().data
    assert not sdmc.monotonicity_test(data.income, data.foodexp).reject
    falling = sdmc.monotonicity_test(data.income, data.foodexp, increasing=False)
    assert falling.reject
    assert falling.null_hypothesis == "the mean of foodexp never rises as income rises"
    draws_without_error(falling)


def test_basic_set_and_invariance(flat):
    x, y = flat
    base = sdmc.monotonicity_test(x, y)
    found = np.column_stack([base.window_locations, base.window_bandwidths])
    np.testing.assert_allclose(found, literal.basic_set(x))
    order = np.random.default_rng(1).permutation(N)
    for other in [
        sdmc.monotonicity_test(x[order], y[order]),
        sdmc.monotonicity_test(1e6 * x + 1e9, 1e6 * y + 1e9),
        sdmc.monotonicity_test(x, -y, increasing=False),
    ]:
        assert other.pvalue == base.pvalue
        assert other.statistic == pytest.approx(base.statistic)


def test_finds_a_dip_and_selection_adds_power(flat):
    x, noise = flat
    y = 3 * x - np.exp(-(((x - 1.2) / 0.15) ** 2)) + noise / 10
    results = [
        sdmc.monotonicity_test(x, y, critical=c) for c in ("plug-in", "one-step", "step-down")
    ]
    assert results[0].critical_value > results[1].critical_value >= results[2].critical_value
    assert results[2].reject
    assert 0.9 < results[2].location < 1.2


def test_sparse_windows_are_left_out_and_a_rejection_on_one_warns(flat):
    x, y = np.r_[flat[0][:-2], 9, 9.1], np.r_[flat[1][:-2], 30, -30]
    with pytest.warns(sdmc.SdmcWarning, match="rests on 2 rows"):
        sdmc.monotonicity_test(x, y, sigma=np.ones(N), min_window_rows=0)
    default = sdmc.monotonicity_test(x, y, sigma=np.ones(N))
    rows = np.abs(x[:, None] - default.window_locations) < default.window_bandwidths
    assert rows.sum(axis=0).min() >= 40
    assert "left out for having few rows" in default.notes[0]


def test_empty_selection_is_well_defined(flat):
    x, noise = flat
    steep = sdmc.monotonicity_test(x, 100 * x + noise / 100)
    assert steep.window_selected.sum() == 1
    assert steep.pvalue == 1
    assert np.isfinite(steep.critical_value)


def test_given_sigma_bandwidths_and_region_with_tied_x(flat):
    x, y = (4 * flat[0]).round(), flat[1]
    result = sdmc.monotonicity_test(x, y, sigma=1 + x, bandwidths=[2, 3], region=(2, 5))
    chosen = [(location, h) for h in (3, 2) for location in (2, 3, 4, 5)]
    np.testing.assert_allclose(result.window_statistics, literal.studentised(x, y, 1 + x, chosen))


@pytest.mark.filterwarnings("ignore:In simulations")
def test_competitors_equal_their_formulas(flat):
    x, y = flat[0][:60], flat[1][:60]
    expected = {
        "gsv": literal.gsv(x, y, 60**-0.2 * np.ptp(x) / 2),
        "ghjk": literal.ghjk(x, y),
        "hh": literal.hall_heckman(x, y, [60, 30, 15]),
    }
    for method, statistic in expected.items():
        result = sdmc.monotonicity_test(x, y, method=method)
        assert result.statistic == pytest.approx(statistic)
        assert result.reject == (result.statistic > result.critical_value)
        draws_without_error(result)


@pytest.mark.slow
def test_hh_holds_its_level_under_heavy_tails(flat):
    rng = np.random.default_rng(0)
    results = [
        sdmc.monotonicity_test(
            flat[0], rng.standard_t(1.5, N), method="hh", n_resamples=39, seed=seed
        )
        for seed in range(600)
    ]
    assert_rate(np.mean([result.reject for result in results]), 0.05, 600)


@pytest.mark.slow
def test_thinning_keeps_the_statistic_within_two_percent(monkeypatch):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(size=2100), rng.normal(size=2100)
    thinned = sdmc.monotonicity_test(x, y, n_resamples=19)
    monkeypatch.setattr(windows, "THINNED_ABOVE", np.inf)
    full = sdmc.monotonicity_test(x, y, n_resamples=19)
    assert "thinned" in thinned.summary()
    assert len(thinned.window_locations) < len(full.window_locations) / 5
    assert thinned.statistic == pytest.approx(full.statistic, rel=0.02)


@pytest.mark.parametrize("model", ["partially-linear", "nonparametric"])
def test_a_categorical_control_undoes_simpsons_paradox(flat, model):
    x, noise = flat
    group = x + np.random.default_rng(2).normal(0, 0.3, N) > 1
    y, controls = x / 2 - 3 * group + noise / 3, pd.DataFrame({"region": np.where(group, "N", "S")})
    assert sdmc.monotonicity_test(x, y).reject
    adjusted = sdmc.monotonicity_test(x, y, controls=controls, model=model)
    assert not adjusted.reject
    assert "holding region fixed" in adjusted.null_hypothesis
    draws_without_error(adjusted)


def test_selection_takes_missing_y_and_a_collinear_control_is_named(flat):
    x, noise = flat
    z = np.random.default_rng(3).normal(size=N)
    seen = z + noise > -0.5
    result = sdmc.monotonicity_test(
        x, np.where(seen, 4 * x + noise, np.nan), selected=seen, instruments=z
    )
    assert (result.reject, result.rows_dropped) == (False, 0)
    with pytest.raises(sdmc.InputError, match="collinear: twice"):
        sdmc.monotonicity_test(x, noise, controls=pd.Series(2 * x, name="twice"))


GOOD = np.arange(60.0)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"x": np.ones(60)}, "x is constant"),
        ({"x": GOOD[:4], "y": GOOD[:4]}, "at least 10"),
        ({"controls": np.ones(60)}, "collinear"),
        ({"controls": GOOD[1:]}, "same length"),
        ({"controls": [f"id{i}" for i in range(60)]}, "59 terms"),
        ({"selected": GOOD % 3, "instruments": GOOD}, "binary"),
        ({"selected": GOOD % 2}, "needs instruments"),
        ({"selected": 0 * GOOD, "instruments": GOOD}, "Too few rows"),
        ({"k": -1}, "k must"),
        ({"kernel": "gaussian"}, "kernel"),
        ({"bandwidths": [0]}, "bandwidths"),
        ({"region": (3, 1)}, "reversed"),
        ({"sigma": -GOOD}, "negative"),
        ({"degree": 2}, "With a degree"),
        ({"method": "hh", "controls": GOOD}, "takes no controls"),
        ({"x": np.arange(5000), "y": np.arange(5000), "method": "gsv"}, "is 4,000 rows"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(sdmc.InputError, match=cause):
        sdmc.monotonicity_test(**{"x": GOOD, "y": np.sin(GOOD)} | arguments)


@pytest.mark.slow
@pytest.mark.parametrize("recorded", [lambda z: np.exp(2 * z), lambda z: np.r_[999_999, z[1:]]])
def test_the_additive_model_holds_its_level_with_a_long_tailed_control(recorded):
    rng, rejections = np.random.default_rng(5), []
    for z, u, noise in rng.normal(size=(200, 3, 600)):
        options = {"controls": recorded(z), "model": "additive", "n_resamples": 99}
        rejections.append(sdmc.monotonicity_test(u - z / 2, z + noise / 2, **options).reject)
    assert_at_most(np.mean(rejections), 0.05, 200)
