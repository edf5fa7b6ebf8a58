import json
import os
import subprocess

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sdmc
from sdmc.core.draws import seed_key
from sdmc.studies.intervals.analyses import gini, mean
from tests.helpers import assert_rate, draws_without_error, quick_jit, rates, shipped_study
from tests.reference import moments as literal

RSCRIPT = os.environ.get("SDMC_RSCRIPT")
RNG, N = np.random.default_rng(0), 360
VILLAGE = np.arange(N) // 6
X, W = RNG.lognormal(0, 0.7, N) * RNG.lognormal(0, 0.4, 60)[VILLAGE], RNG.uniform(1, 3, N)


def test_the_t_interval_of_a_mean_equals_its_formula():
    x = np.sort(X)
    with jax.enable_x64(True):
        counts = np.asarray(
            sdmc.kernels.resampling_weights(jax.random.fold_in(seed_key(0), 0), N, 999)
        )
        traced = quick_jit(lambda x: sdmc.kernels.bootstrap(seed_key(0), mean, x))(x)
    t, resampled = literal.t_ratios(x, np.ones(N), np.arange(N), counts)
    expected = x.mean() - np.sort(resampled)[[974, 24]] * x.mean() / t
    found = sdmc.bootstrap(mean, X)
    assert found.confidence_interval == pytest.approx(expected)
    assert [float(traced[end]) for end in ("lower", "upper")] == pytest.approx(expected)
    assert found.standard_error == pytest.approx(np.std(counts @ x / N, ddof=1))
    assert sdmc.bootstrap(mean, 1e9 * X[::-1]).confidence_interval == pytest.approx(1e9 * expected)
    json.dumps(found.to_dict())
    draws_without_error(found)


@pytest.mark.parametrize("method", ["percentile", "bca"])
def test_the_intervals_are_scipys_from_the_same_resamples(method):
    def plain(x):
        return np.abs(x[:, None] - x).mean() / (2 * x.mean())

    found = sdmc.bootstrap(gini, X, method=method)
    drawn = type("Drawn", (), {"bootstrap_distribution": found.distribution})
    theirs = stats.bootstrap([X], plain, method=method, n_resamples=0, bootstrap_result=drawn)
    assert found.estimate == pytest.approx(plain(X))
    assert found.confidence_interval == pytest.approx(theirs.confidence_interval, rel=2e-3)


def test_a_library_runs_in_a_plain_loop_with_the_same_weights_and_failures_are_counted():
    import statsmodels.api as sm

    def fit(x, w):
        return sm.WLS(x, np.ones(len(x)), w).fit().params[0]

    def fragile(x, w):
        return np.average(x, weights=w) if w[0] else 1 / 0

    options = {"weights": W, "cluster": VILLAGE, "n_resamples": 99}
    plain, traced = sdmc.bootstrap(fit, X, **options), sdmc.bootstrap(mean, X, **options)
    np.testing.assert_allclose(plain.distribution, traced.distribution)
    assert (plain.method, traced.method) == ("percentile", "t")
    with pytest.warns(sdmc.SdmcWarning, match="of 99 resamples failed.*ZeroDivisionError"):
        some = sdmc.bootstrap(fragile, X, **options)
    assert 20 < some.failures == 99 - len(some.distribution)


def test_a_vector_gets_a_band_and_a_step_gets_percentiles():
    def three(x, w):
        order = jnp.argsort(x)
        return [mean(x, w), gini(x, w), x[order][jnp.argmax(jnp.cumsum(w[order]) >= w.sum() / 2)]]

    found = sdmc.bootstrap(three, X)
    (low, high), (lower, upper) = found.confidence_interval, found.confidence_band
    assert ((lower <= low) & (high <= upper) & (upper - lower > high - low)).all()
    assert [low[2], high[2]] == pytest.approx(np.quantile(found.distribution[:, 2], [0.025, 0.975]))
    assert "entry 2 has no usable derivative" in found.notes[0]
    draws_without_error(found)


DESIGNS = {
    "rows": {},
    "clusters": {"cluster": VILLAGE, "strata": VILLAGE // 12},
    "few clusters": {"cluster": VILLAGE // 10},
    "jackknife": {"resampling": "signs"},
    "blocks": {"block_length": 4},
    "replicates": {"replicate_type": "jk1"},
}


@pytest.mark.filterwarnings("ignore::sdmc.SdmcWarning")
@pytest.mark.parametrize("design", DESIGNS)
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32), plain=st.booleans())
def test_the_estimate_is_the_statistic_of_the_rows_as_given(design, seed, plain):
    rng = np.random.default_rng(seed)
    outside, noise = rng.normal(size=(2, N))
    y, w = (2 * outside + noise).round(1), W * (np.roll(np.arange(N), seed) >= 6)

    def slope(y, w):
        w = np.asarray(w) if plain else w
        return (w * outside) @ y / ((w * outside) @ outside)

    options = dict(DESIGNS[design])
    if design == "replicates":
        options["replicate_weights"] = w[:, None] * (VILLAGE[:, None] % 30 != np.arange(30))
    found = sdmc.bootstrap(slope, y, weights=w, method="percentile", n_resamples=59, **options)
    assert found.estimate == pytest.approx(slope(y, w))
    assert found.standard_error < 0.2


def test_dropped_rows_are_said_not_to_fit_an_outside_array():
    holed = np.where(np.arange(N) == 7, np.nan, X)
    with pytest.raises(sdmc.InputError, match=r"359 of the 360 rows.*outside no longer fits"):
        sdmc.bootstrap(lambda x, w: mean(x * W, w), holed, nan_policy="omit")
    with pytest.warns(sdmc.SdmcWarning, match="outside no longer fits"):
        sdmc.bootstrap(lambda x, w: w @ jnp.asarray(W)[jnp.argsort(x)], holed, nan_policy="omit")
    logs = sdmc.bootstrap(lambda x, w: w @ jnp.log(x), X * (X > 0.3), weights=X > 0.3)
    assert logs.estimate == pytest.approx(np.log(X[X > 0.3]).sum())


def interpolated(x, w, level=0.5):
    order = jnp.argsort(x)
    return jnp.interp(level, (jnp.cumsum(w[order]) - w[order] / 2) / w.sum(), x[order])


def test_an_interpolated_quantile_gets_percentiles_and_a_heavy_tail_does_not():
    def three(x, w):
        ratio = interpolated(x, w, 0.8) / interpolated(x, w, 0.2)
        return jnp.stack([interpolated(x, w), ratio, mean(x**5, w)])

    found = sdmc.bootstrap(three, X)
    percentiles = np.quantile(found.distribution, [0.025, 0.975], axis=0)
    np.testing.assert_allclose(np.array(found.confidence_interval)[:, :2], percentiles[:, :2])
    assert found.confidence_interval[1][2] > percentiles[1, 2]
    assert "entry 0 and 1 has no usable derivative" in found.notes[0]
    with jax.enable_x64(True):
        traced = quick_jit(lambda x: sdmc.kernels.bootstrap(seed_key(0), three, x))(np.sort(X))
    np.testing.assert_allclose(traced["upper"], found.confidence_interval[1])


@pytest.mark.parametrize(
    "median", [interpolated, lambda x, w: np.quantile(x, 0.5, weights=w, method="inverted_cdf")]
)
def test_the_jackknife_warns_of_a_quantile(median):
    with pytest.warns(sdmc.SdmcWarning, match="jackknife is then inconsistent"):
        sdmc.bootstrap(median, X, resampling="signs")


@pytest.mark.parametrize("resampling", ["auto", "signs"])
def test_a_domains_total_varies_with_its_size_and_its_mean_does_not(resampling):
    inside = np.arange(N) % 3 == 0
    both, options = lambda x, w: [w @ x, w.sum(), mean(x, w)], {"resampling": resampling}
    found = sdmc.bootstrap(both, X, design=sdmc.Survey(weights=W).where(inside), **options)
    expected = np.std([W * X * inside, W * inside], axis=1, ddof=1) * N**0.5
    np.testing.assert_allclose(found.standard_error[:2], expected, rtol=0.07)
    assert np.diff(found.confidence_interval, axis=0)[0, 1] == pytest.approx(
        3.92 * expected[1], rel=0.1
    )
    alone = sdmc.bootstrap(both, X[inside], weights=W[inside], **options)
    assert found.confidence_interval[1][2] == pytest.approx(alone.confidence_interval[1][2])


def test_resamples_too_large_for_the_memory_are_refused():
    with pytest.raises(sdmc.InputError, match="Use fewer resamples"):
        sdmc.bootstrap(lambda x, w: np.full(10**6, np.asarray(w)[0]), X, n_resamples=10**6)
    with pytest.raises(sdmc.InputError, match="Memory ran out"):
        sdmc.bootstrap(lambda x, w: jnp.sort(jnp.tile(w, 10**10))[7], X, method="percentile")


def test_a_share_near_one_is_like_one_near_zero():
    with pytest.warns(sdmc.SdmcWarning, match="unbounded"):
        found = sdmc.bootstrap(mean, np.arange(N) >= 3, weights=W)
    assert found.confidence_interval[0] == -np.inf


def test_a_rare_event_gives_an_unbounded_interval_and_says_so():
    with pytest.warns(sdmc.SdmcWarning, match="unbounded"):
        found = sdmc.bootstrap(mean, np.arange(N) == 0)
    assert found.confidence_interval[1] == np.inf
    draws_without_error(found)


def test_a_changed_constant_is_not_served_from_an_old_program():
    scale = np.ones(N)

    def statistic(x, w):
        return jax.jit(lambda w: mean(x * scale, w))(w)

    before = sdmc.bootstrap(statistic, X, method="percentile").estimate
    scale = np.where(np.arange(N) == N // 2, 361.0, 1)
    after = sdmc.bootstrap(statistic, X, method="percentile").estimate
    assert after - before == pytest.approx(X[N // 2])


def test_imputations_follow_rubins_rules():
    imputed = X[:, None] + RNG.normal(0, 0.05, 5) + RNG.normal(0, 0.3, (N, 5))
    found = sdmc.bootstrap(mean, sdmc.Imputed(imputed), n_resamples=3999)
    within, between = imputed.var(axis=0).mean() / N, 1.2 * imputed.mean(axis=0).var(ddof=1)
    assert found.estimate == pytest.approx(imputed.mean())
    assert found.standard_error == pytest.approx(np.sqrt(within + between), rel=0.03)
    share = between / (within + between)
    quantile = stats.t.ppf(0.975, 1 / (share**2 / 4 + (1 - share) ** 2 / N))
    reach = found.confidence_interval[1] - found.estimate
    assert reach / found.standard_error == pytest.approx(quantile, rel=0.01)


def test_a_series_takes_the_jackknife_of_its_blocks():
    found = sdmc.bootstrap(mean, X, block_length=30, resampling="signs")
    means = X.reshape(12, 30).mean(axis=1)
    assert found.method == "student"
    assert found.confidence_interval == pytest.approx(
        stats.t.interval(0.95, 11, X.mean(), stats.sem(means))
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((lambda x, w: x.mean(), X), "ignores its weights"),
        ((lambda x, w: stats.gmean(x), X), "ignores its weights"),
        ((lambda x: x.mean(), X), "fails on the sample itself.*then with the weights"),
        ((lambda x, w: jnp.outer(x, w), X), "a number or a vector"),
        ((lambda x, w: jnp.log(-mean(x, w)), X), "not a finite number"),
        ((lambda x, y, w: mean(x, w), X, X[1:]), "same length"),
        ((mean, np.r_[X, np.nan]), "missing values"),
        ((mean,), "columns"),
        ((X, mean), "function|numbers"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(sdmc.InputError, match=cause):
        sdmc.bootstrap(*arguments, method="percentile", n_resamples=49)


@pytest.mark.slow
@pytest.mark.skipif(not RSCRIPT, reason="SDMC_RSCRIPT is not set")
def test_the_errors_are_those_of_rs_survey(tmp_path):
    frame = pd.DataFrame(
        {"x": X, "w": W, "psu": VILLAGE, "five": VILLAGE // 12, "two": VILLAGE // 2}
    )
    frame.to_csv(tmp_path / "data.csv", index=False)
    code = """
    suppressMessages({library(laeken); library(survey)})
    d <- read.csv("data.csv")
    of <- function(strata) svydesign(~psu, strata = strata, weights = ~w, data = d)
    both <- function(s) c(SE(svymean(~x, s)), SE(svytotal(~x, s)))
    fay <- as.svrepdesign(of(~two), type = "Fay", fay.rho = 0.3, mse = TRUE)
    write.csv(weights(fay, "analysis"), "fay.csv", row.names = FALSE)
    index <- SE(withReplicates(fay, function(w, data) gini(data$x, w)$value / 100))
    cat(sprintf("%.15g", c(both(of(NULL)), both(of(~five)), both(of(~two)), both(fay), index)))
    """
    (tmp_path / "run.R").write_text(code)
    done = subprocess.run([RSCRIPT, "run.R"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    theirs = np.array(done.stdout.split(), float)

    def errors(**design):
        three = lambda x, w: [mean(x, w), w @ x, gini(x, w)]  # noqa: E731
        return sdmc.bootstrap(three, X, weights=W, n_resamples=9999, **design).standard_error

    ours = [errors(cluster=VILLAGE, strata=strata)[:2] for strata in (None, frame.five, frame.two)]
    np.testing.assert_allclose(np.ravel(ours), theirs[:6], rtol=0.03)
    fay = errors(replicate_weights=pd.read_csv(tmp_path / "fay.csv"), replicate_type="fay")
    np.testing.assert_allclose(fay, theirs[6:], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.skipif(not RSCRIPT, reason="SDMC_RSCRIPT is not set")
@pytest.mark.filterwarnings("ignore::sdmc.SdmcWarning")
def test_domains_and_missing_values_are_those_of_rs_survey(tmp_path):
    inside = (np.arange(N) % 3 == 0) & (VILLAGE % 4 > 0)
    columns = {"x": X, "holed": np.where(inside, X, np.nan), "w": W, "psu": VILLAGE}
    pd.DataFrame(columns).to_csv(tmp_path / "data.csv", index=False)
    code = """
    suppressMessages(library(survey))
    d <- read.csv("data.csv")
    of <- function(ids) svydesign(ids, weights = ~w, data = d)
    jk <- as.svrepdesign(of(~psu), type = "JK1", mse = TRUE)
    write.csv(weights(jk, "analysis"), "jk.csv", row.names = FALSE)
    for (s in list(of(~1), of(~psu), jk)) {
      part <- subset(s, !is.na(holed))
      cat(SE(svymean(~x, part)), SE(svytotal(~x, part)), "")
      cat(SE(svymean(~holed, s, na.rm = TRUE)), SE(svytotal(~holed, s, na.rm = TRUE)), "")
    }
    """
    (tmp_path / "run.R").write_text(code)
    done = subprocess.run([RSCRIPT, "run.R"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    replicates = {"replicate_weights": pd.read_csv(tmp_path / "jk.csv"), "replicate_type": "jk1"}
    both, ours = lambda x, w: [mean(x, w), w @ x], []
    for design in ({}, {"cluster": VILLAGE}, replicates):
        survey, options = (
            sdmc.Survey(weights=W, **design),
            {"n_resamples": 9999, "nan_policy": "omit"},
        )
        for x, drawn in [(X, survey.where(inside)), (columns["holed"], survey)]:
            ours += list(sdmc.bootstrap(both, x, design=drawn, **options).standard_error)
    np.testing.assert_allclose(ours, np.array(done.stdout.split(), float), rtol=0.03)


@pytest.mark.slow
def test_the_t_interval_covers_a_gini_coefficient_best():
    cell = {"statistic": "Gini", "rows": "independent", "sigma": 1.0, "n": 100}
    found = rates(
        shipped_study("bootstrap_coverage", replications=2000, seed=1, **cell), measure="covers"
    )
    assert found["percentile"] < found["bca"] < found["t"]
    assert_rate(found["t"], 0.92, 2000, 2000)
