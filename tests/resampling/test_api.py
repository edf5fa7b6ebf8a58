import itertools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sdmc
from sdmc import nulls
from sdmc.compiler.forms import gpu_forms
from sdmc.core.draws import seed_key
from sdmc.resampling.ready_made import Permutation
from sdmc.studies.resampling.wild_cluster import t_ratio
from tests.helpers import assert_rate, draws_without_error, quick_jit, rates
from tests.reference import resampling as literal

RNG, N = np.random.default_rng(0), 48
STATE, (X, NOISE) = np.arange(N) // 6, RNG.normal(size=(2, N))
Y, TREATED = 0.2 * X + NOISE, STATE % 2


def flat(y, x):
    return 0 * y + y.mean()


def covariance(y, x):
    return (x - x.mean()) @ y


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_enumerated_permutations_give_scipys_pvalue(alternative):
    y, treated = Y[:11].round(1), np.arange(11) < 4  # with ties
    found = sdmc.resampling_test(
        covariance, treated, y, null=nulls.permutation(), alternative=alternative
    )
    theirs = stats.permutation_test(
        (y[:4], y[4:]), lambda a, b: a.mean() - b.mean(), alternative=alternative
    )
    assert (found.exact, len(found.distribution)) == (True, 330)
    assert found.pvalue == pytest.approx(theirs.pvalue)
    assert "all 330 distinct draws" in found.summary()


@pytest.mark.filterwarnings("ignore:.*full_enumeration")
def test_enumerated_signs_give_wildboottests_pvalue():
    import statsmodels.api as sm
    from wildboottest.wildboottest import wildboottest

    found = sdmc.resampling_test(
        lambda y, x: t_ratio(y, x, STATE),
        Y,
        X,
        null=nulls.wild(flat, STATE),
        alternative="symmetric",
    )
    model = sm.OLS(Y, pd.DataFrame({"one": 1.0, "x": X}))
    theirs = wildboottest(model, B=999, cluster=STATE, param="x", show=False, parallel=False).iloc[
        0
    ]
    assert found.statistic == pytest.approx(theirs["statistic"])
    # It counts strictly larger values, so rounding decides the sample's own signs and their
    # opposite.
    assert round(256 * (found.pvalue - theirs["p-value"]), 6) in (0, 2)


def test_permutations_of_clusters_within_strata_are_each_taken_once_or_equally_often():
    cluster, dose = np.array([4, 0, 1, 4, 2, 3, 5, 6, 0]), np.array([0, 1, 1, 2, 0, 1, 2])
    strata, code = cluster % 2, 3.0 ** np.arange(9)
    expected = {
        code @ dose[list(order)][cluster]
        for order in itertools.permutations(range(7))
        if all(old % 2 == new % 2 for old, new in enumerate(order))
    }
    null = nulls.permutation(strata, cluster)
    found = sdmc.resampling_test(jnp.dot, dose[cluster], code, null=null)
    assert sorted(found.distribution) == sorted(expected)
    drawn = sdmc.resampling_test(
        jnp.dot, dose[cluster], code, null=lambda *given: null(*given), n_resamples=9999
    )
    values, counts = np.unique(drawn.distribution, return_counts=True)
    assert set(values) == expected
    assert stats.chisquare(counts).pvalue > 0.001


@pytest.mark.usefixtures("float64")
def test_a_gpu_draws_the_same_permutations():
    def drawn():
        return quick_jit(
            lambda: Permutation(strata=STATE).draws_for(Y).at_random(seed_key(0), jnp.arange(5))
        )()

    with gpu_forms(True):
        batched = drawn()
    np.testing.assert_array_equal(batched, drawn())


NULLS = {
    "enumerated signs": lambda state: nulls.wild(flat, state),
    "webb": lambda state: nulls.wild(flat, state, "webb"),
    "blocks": lambda state: nulls.residual(flat, 3),
    "within strata": lambda state: nulls.permutation(state),
    "enumerated clusters": lambda state: nulls.permutation(cluster=state),
    "parametric": lambda state: lambda key, y, x: (jax.random.normal(key, y.shape), x),
}


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("name", NULLS)
def test_the_kernel_the_compiled_test_and_the_plain_loop_agree(name):
    y, options = (
        TREATED if "clusters" in name else Y,
        {"alternative": "two-sided", "n_resamples": 299},
    )
    found = sdmc.resampling_test(covariance, y, X, null=NULLS[name](STATE), **options)
    plain = sdmc.resampling_test(
        lambda y, x: np.cov(y, x)[0, 1] * (N - 1), y, X, null=NULLS[name](-STATE), **options
    )
    np.testing.assert_allclose(plain.distribution, found.distribution, atol=1e-12)
    assert "plain loop" in plain.notes[0]

    @quick_jit
    def traced(y, state):
        return sdmc.kernels.resampling_test(
            seed_key(0), covariance, y, X, null=NULLS[name](state), **options
        )

    outcome = traced(y, 50 - 3 * STATE)
    assert (outcome["pvalue"], plain.pvalue) == pytest.approx((found.pvalue,) * 2)
    assert outcome["exact"] == found.exact == ("enumerated" in name)
    assert np.isclose(found.distribution, outcome["resampled"]).any()


@pytest.mark.parametrize(
    ("weights", "third"), [("rademacher", 0), ("webb", 0), ("mammen", 1), ("normal", 0)]
)
@pytest.mark.usefixtures("float64")
def test_wild_weights_have_their_moments(weights, third):
    (drawn,) = quick_jit(nulls.wild(jnp.zeros_like, weights=weights))(seed_key(0), np.ones(40_000))
    for power, moment in enumerate([0, 1, third], start=1):
        values = np.asarray(drawn) ** power
        assert abs(values.mean() - moment) <= 4 * stats.sem(values)


def test_step_down_and_the_decision_equal_their_definitions():
    outcomes = RNG.normal(size=(N, 4)) + X[:, None] * [0.1, 0.5, 0, 0.3]
    found = sdmc.resampling_test(
        lambda x, y: covariance(y, x), X, outcomes, null=nulls.permutation()
    )
    np.testing.assert_allclose(
        found.adjusted_pvalues, literal.step_down(found.statistic, found.distribution)
    )
    with jax.enable_x64(True):
        decided = sdmc.kernels.decide(found.statistic.max(), found.distribution.max(axis=1))
    assert found.pvalue == pytest.approx(float(decided["pvalue"]))
    json.dumps(found.to_dict())
    assert "Step-down" in found.table("latex")
    draws_without_error(found)


def test_the_fast_double_bootstrap_equals_its_definition():
    seen, fits = [], []

    def statistic(y, x):
        seen.append(float(covariance(np.asarray(y), x)))
        return seen[-1]

    def fit(y, x):
        fits.append(np.asarray(y))
        return flat(y, x)

    options = {"double": True, "n_resamples": 199}
    plain = sdmc.resampling_test(statistic, Y, X, null=nulls.residual(fit), **options)
    assert plain.pvalue == pytest.approx(literal.fast_double(seen[0], seen[1::2], seen[2::2]))
    assert [covariance(y, X) for y in fits[1:]] == pytest.approx(seen[1::2])
    found = sdmc.resampling_test(covariance, Y, X, null=nulls.residual(flat), **options)
    assert found.pvalue == plain.pvalue
    draws_without_error(found)


def test_names_a_library_and_a_numpy_null_work_and_nothing_is_compiled_again():
    import statsmodels.api as sm

    data, events = pd.DataFrame({"y": Y, "x": X, "state": np.array(list("abcdefgh"))[STATE]}), []
    by_library = nulls.wild(lambda y, x: sm.OLS(y, np.ones(N)).fit().fittedvalues, "state")
    found = sdmc.resampling_test(covariance, "y", "x", null=by_library, data=data)
    assert (
        found.pvalue == sdmc.resampling_test(covariance, Y, X, null=nulls.wild(flat, STATE)).pvalue
    )
    own = sdmc.resampling_test(
        covariance, Y, X, null=lambda rng, y, x: (rng.permutation(y), x), n_resamples=199
    )
    assert_rate(own.pvalue, stats.pearsonr(X, Y, alternative="greater").pvalue, 199)

    def listen(event, *_, **__):
        events.extend([event] * ("compile_duration" in event))

    jax.monitoring.register_event_duration_secs_listener(listen)
    sdmc.resampling_test(
        lambda *given: covariance(*given), X, Y, null=nulls.wild(flat, np.arange(N) % 8), seed=1
    )
    jax.monitoring.unregister_event_duration_listener(listen)
    assert not events


def test_failures_and_too_few_draws_are_said():
    with pytest.warns(sdmc.SdmcWarning, match="no p-value can be below 0.0625"):
        sdmc.resampling_test(
            covariance, Y, X, null=nulls.wild(flat, STATE % 5), alternative="symmetric"
        )
    with pytest.warns(sdmc.SdmcWarning, match="not a number"):
        found = sdmc.resampling_test(
            lambda y, x: jnp.sqrt(covariance(y, x)), X, X, null=nulls.permutation()
        )
    assert found.pvalue == (1 + found.failures) / 1000 > 0.4


def test_a_large_constant_in_the_statistic_makes_no_ties():
    found = [
        sdmc.resampling_test(lambda y, x, c=c: c + y @ x, Y, X, null=nulls.permutation())
        for c in (0, 1e7)
    ]
    assert found[1].pvalue == pytest.approx(found[0].pvalue, abs=0.002)


@pytest.mark.parametrize(
    ("arguments", "cause", "in_kernel"),
    [
        ({"null": lambda key, y, x: (np.random.permutation(N) + y, x)}, "ignores its key", True),
        ({"null": lambda key, y, x: (np.random.permutation(y), x)}, "ignores its key", False),
        ({"null": lambda key, y, x: (jax.random.normal(key, (3,)), x)}, "own shapes", True),
        ({"null": nulls.wild(lambda y, x: y[1:])}, r"fit must return.*\(47,\)", True),
        ({"null": nulls.permutation(cluster=STATE)}, "varies within a cluster", True),
        ({"null": nulls.permutation(STATE[1:])}, "one label for each", True),
        ({"null": nulls.wild(flat, 0 * STATE)}, "one cluster", True),
        ({"null": nulls.wild(flat, "state")}, "pass data=", True),
        ({"statistic": lambda y, x: x.sum()}, "never moves", True),
        ({"statistic": lambda y, x: y.sum()}, "never moves", False),
        ({"statistic": lambda y: y.sum()}, "fails on the sample itself", False),
        ({"alternative": "two.sided"}, "Did you mean 'two-sided'", True),
        ({"y": np.r_[Y[1:], np.nan]}, "missing values", False),
        ({"y": Y[1:]}, "same length", True),
    ],
)
@pytest.mark.usefixtures("float64")
def test_bad_input(arguments, cause, in_kernel):
    options = {"null": nulls.permutation()} | arguments
    given = options.pop("statistic", covariance), options.pop("y", Y), X
    with pytest.raises(sdmc.InputError, match=cause):
        sdmc.resampling_test(*given, **options)
    if in_kernel:
        with pytest.raises(sdmc.InputError, match=cause):
            jax.eval_shape(
                lambda key: sdmc.kernels.resampling_test(key, *given, **options), seed_key(0)
            )


def test_warp_speed_follows_the_alternative():
    def method(alternative):
        options = {"null": nulls.wild(jnp.zeros_like), "alternative": alternative, "n_resamples": 1}
        return lambda key, y: sdmc.kernels.resampling_test(
            key, lambda y: y.mean() / y.std(), y, **options
        )

    methods = {name: method(name) for name in ("greater", "less", "two-sided", "symmetric")}
    study = sdmc.simulate(
        lambda key: jax.random.normal(key, (25,)) - 0.4, methods, {}, replications=2000
    )
    found = study.warp_speed().set_index("method")
    one, two = (stats.nct.sf(stats.t.ppf(level, 24), 24, 2) for level in (0.95, 0.975))
    assert (abs(found.estimate - [0, one, two, two]) <= 3.5 * found.se + 0.002).all()


@pytest.mark.slow
def test_the_shipped_studies_give_the_check_figures():
    options = "replications=3000", "seed=1"
    grid = {"clusters": 5, "sizes": "equal", "treated": 0}
    found = rates(sdmc.run_experiment("wild_cluster", *options, grid=grid))
    assert found["rademacher"] == 0
    for method, expected in {"normal": 0.218, "drawn": 0.008, "webb": 0.074}.items():
        assert_rate(found[method], expected, 3000, 6000)
    found = rates(sdmc.run_experiment("unit_root", *options), "lag")
    for rate, expected in zip(
        found.values(), [0.064, 0.049, 0.055, 0.083, 0.048, 0.051], strict=True
    ):
        assert_rate(rate, expected, 3000, 6000)
