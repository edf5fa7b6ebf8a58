import json

import jax
import numpy as np
import pandas as pd
import pytest

import sdmc
from sdmc.cli.main import main
from sdmc.core.draws import seed_key
from sdmc.inference.choice import build_scheme
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.rows import one_sample
from tests.helpers import assert_at_most, draws_without_error, quick_jit, rates, shipped_study
from tests.reference import moments as literal

pytestmark = pytest.mark.slow

RNG, N = np.random.default_rng(0), 120
M = RNG.normal([0.17, -0.2, -0.6, 0.0, -0.15], 0.6, (N, 5)) + 0.8 * RNG.normal(size=(N, 1))
M += [0.17, -0.2, -0.6, 0.05, -0.15] - M.mean(axis=0)
W, VILLAGE = RNG.uniform(1, 3, N), np.arange(N) // 4
DESIGNS = {"rows": {}, "weights": {"weights": W}, "clusters": {"weights": W, "cluster": VILLAGE}}


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize(
    ("design", "selection"), [("rows", "gms"), ("weights", "two-step"), ("clusters", "gms")]
)
def test_the_kernel_equals_its_formulas(design, selection):
    given, key = DESIGNS[design], seed_key(0)
    w, group = given.get("weights", np.ones(N)), given.get("cluster", np.arange(N))
    sums = np.array([w[group == g] @ M[group == g] for g in np.unique(group)]) / w.sum()
    scheme = build_scheme(DesignArguments(given.get("cluster")), [w])

    @quick_jit
    def run(m):
        options = given | {"equalities": [3], "selection": selection, "n_resamples": 399}
        return (
            sdmc.kernels.moment_inequality(key, m, **options),
            scheme.bootstrap_weights(
                key, jax.numpy.arange(399), one_sample(jax.numpy.asarray(w))
            ).T,
            sdmc.kernels.empirical_likelihood(sums, equalities=[3])["weights"],
        )

    found, bootstrap_weights, p = jax.device_get(run(M))
    t, resampled = literal.t_ratios(M, w, group, bootstrap_weights.astype(float))
    guide = t * len(sums) * (p @ sums) / sums.sum(axis=0)
    assert found["statistic"] == pytest.approx(t.max())
    assert found["pvalue"] == pytest.approx(
        literal.pvalue(t, resampled, guide, [3], selection, N, 0.05)
    )


def test_order_and_units_change_nothing_and_the_tilt_selects_fewer():
    base = sdmc.moment_inequality_test(M)
    moved = sdmc.moment_inequality_test(M[RNG.permutation(N)] * [1e-8, 1, 1e8, 2, 3])
    assert (moved.pvalue, moved.statistic) == (base.pvalue, pytest.approx(base.statistic))
    np.testing.assert_allclose(base.t_ratios, N**0.5 * M.mean(axis=0) / M.std(axis=0))
    plain = sdmc.moment_inequality_test(M, tilt=False)
    assert base.selected.sum() < plain.selected.sum() < 5
    assert base.pvalue < plain.pvalue
    assert base.reject == (base.statistic > base.critical_value)
    json.dumps(base.to_dict())
    draws_without_error(base)


JACKKNIFE = {"replicate_weights": VILLAGE[:, None] != np.arange(30), "replicate_type": "jk1"}


@pytest.mark.filterwarnings("ignore::sdmc.SdmcWarning")
@pytest.mark.parametrize(
    "given",
    [
        {"cluster": VILLAGE, "strata": VILLAGE // 2},
        {"cluster": VILLAGE, "resampling": "signs"},
        {"design": sdmc.Survey(**JACKKNIFE)},
        {"block_length": 3},
        {"block_length": "auto"},
    ],
)
def test_every_design_tells_a_true_null_from_a_false_one(given):
    true, false = (
        sdmc.moment_inequality_test(M + gap * np.eye(5)[0], **given) for gap in (-0.1, 0.9)
    )
    assert false.pvalue < 0.05 < 0.3 < true.pvalue
    if given.get("block_length") != "auto":  # so few blocks give a very rough t ratio
        assert true.t_ratios[2] == pytest.approx(-0.6 * N**0.5 / M[:, 2].std(), rel=0.5)


@pytest.mark.usefixtures("float64")
def test_traced_clusters_give_the_parts_what_known_ones_do():
    def run(cluster):
        options = {"cluster": cluster, "weights": W, "n_resamples": 99}
        test = sdmc.kernels.moment_inequality(seed_key(0), M, **options)
        mean = sdmc.kernels.bootstrap(seed_key(0), lambda x, w: w @ x / w.sum(), M[:, 0], **options)
        return [test["statistic"], test["pvalue"], mean["lower"], mean["upper"]]

    np.testing.assert_allclose(quick_jit(run)(VILLAGE), quick_jit(lambda: run(VILLAGE))())


def test_a_resample_without_a_rare_event_counts_against_rejecting():
    found = sdmc.moment_inequality_test(np.c_[0.05 - (np.arange(N) == 0), M[:, 1:]])
    assert found.statistic > 4
    assert found.pvalue == pytest.approx(1 / np.e, abs=0.05)
    assert "rare event" in found.notes[-1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"moments": np.c_[M[:, 1:], np.ones(N)]}, r"moments\[4\] is constant"),
        ({"moments": np.abs(M)}, "No positive weights.*tilt=False"),
        ({"moments": M[:4]}, "at least 5"),
        ({"moments": np.r_[M, M[:1] * np.nan]}, "missing values"),
        ({"equalities": [5]}, "equalities"),
        ({"equalities": 0}, "must list column numbers"),
        ({"selection": "gsm"}, "Did you mean 'gms'"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(sdmc.InputError, match=cause):
        sdmc.moment_inequality_test(**{"moments": M} | arguments)


def test_a_rare_event_does_not_hide_another_moments_violation():
    violated, rare = M[:, 0] + 1, np.arange(N) == 0
    for other in (-1.0 * rare, 0.5 - rare):  # the second has by far the larger t ratio
        found = sdmc.moment_inequality_test(np.c_[violated, other])
        assert (found.pvalue, found.statistic) == (0.001, pytest.approx(found.t_ratios[0]))
    shifted = lambda theta, x: np.c_[x - theta, theta - x, -1.0 * rare]  # noqa: E731
    found = sdmc.moment_confidence_set(shifted, violated, np.linspace(0, 2, 21))
    assert found.bounds == pytest.approx((1.0, 1.3), abs=0.11)


def test_more_moments_than_rows_go_without_the_tilt():
    found = sdmc.moment_inequality_test(np.random.default_rng(1).normal(size=(50, 120)))
    assert not found.tilt
    assert found.pvalue > 0.05


def test_a_confidence_sets_function_gets_all_the_rows_as_given():
    domain, grid = sdmc.Survey().where(W > 1.5), np.linspace(-1.5, 1, 6)
    found = sdmc.moment_confidence_set(lambda t, m: between(t, M), None, grid, design=domain)
    np.testing.assert_allclose(
        found.pvalues, sdmc.moment_confidence_set(between, M[W > 1.5], grid).pvalues
    )


def between(theta, m):
    return np.c_[m[:, 2] - theta, theta - m[:, 0]]


def test_a_confidence_set_inverts_the_test_and_says_if_it_is_empty_or_cut_off():
    grid = np.linspace(-1, 0.6, 17)
    found = sdmc.moment_confidence_set(between, M, grid)
    pvalues = [sdmc.moment_inequality_test(between(theta, M)).pvalue for theta in grid]
    np.testing.assert_allclose(found.pvalues, pvalues)
    assert found.bounds == (grid[found.accepted].min(), grid[found.accepted].max())
    assert found.bounds == pytest.approx((-0.75, 0.32), abs=0.1)
    json.dumps(found.to_dict())
    draws_without_error(found)
    with pytest.warns(sdmc.SdmcWarning, match="is empty"):
        empty = sdmc.moment_confidence_set(between, M, grid + 30)
    assert empty.bounds is None
    assert "empty" in str(empty)
    with pytest.warns(sdmc.SdmcWarning, match="edge of the grid"):
        two = sdmc.moment_confidence_set(
            lambda t, m: between(t[0], m), M, np.c_[grid, grid][:, ::-1] / 9
        )
    draws_without_error(two)
    with pytest.raises(sdmc.InputError, match=r"At theta = .* shape"):
        sdmc.moment_confidence_set(lambda theta, m: m[:, : 1 + (theta > 0)], M, grid)


def test_the_subcommand(tmp_path, capsys):
    pd.DataFrame(M * [1, -1, 1, 1, 1], columns=list("abcde")).to_csv(
        tmp_path / "m.csv", index=False
    )
    flags = ["--columns", "a", "b", "c", "d", "e", "--negate", "b", "--equalities", "d", "--json"]
    assert main(["moments", str(tmp_path / "m.csv"), *flags]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["pvalue"] == sdmc.moment_inequality_test(M, equalities=[3]).pvalue
    assert (printed["columns"][1], len(printed["t_ratios"])) == ("minus b", 5)


@pytest.mark.parametrize("rows", ["independent", "unequal clusters"])
def test_the_shipped_study_holds_its_level_on_skewed_moments(rows):
    cell = {"rows": rows, "n": 100, "k": 10, "noise": "skewed", "correlation": 0.5}
    options = "method.tests=[gms,tilted]", "method.n_resamples=199"
    study = shipped_study(
        "moment_inequalities", *options, replications=2000, effect=[0.0, 1.0], **cell
    )
    found = rates(study, "effect")
    assert_at_most(found[0, "tilted"], 0.05, 2000)
    assert found[1, "tilted"] > found[1, "gms"] > 0.1
