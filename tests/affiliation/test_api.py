import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sdmc
from sdmc.affiliation.kernel import boxes, jpw, law, scan
from sdmc.affiliation.kernel.nodes import Nodes
from sdmc.core.draws import resample_keys, shuffle
from tests.helpers import ROOT, assert_rate, draws_without_error, quick_jit
from tests.reference import affiliation as literal

pytestmark = pytest.mark.filterwarnings("ignore:In simulations")

N = 60


def sample(d, seed=0):
    rng = np.random.default_rng(seed)
    data = rng.normal(size=(N, d))
    data[:, -1] = np.round(data[:, -1] - data[:, 0] / 4)  # a discrete column
    return data


@pytest.mark.parametrize(("d", "variance"), [(2, "projection"), (2, "unbiased"), (3, "unbiased")])
def test_jpw_equals_equations_2_to_4(d, variance):
    rng = np.random.default_rng(d)
    data, nodes = sample(d), (rng.random((300, d)), rng.random((300, d)), rng.uniform(0.1, 1, 300))
    expected = literal.tau(literal.mid_ranks(data), nodes, 0.02 / N ** (1 / 3), variance)
    result = sdmc.affiliation_test(data, nodes=nodes, variance=variance, critical="normal")
    assert result.statistic == pytest.approx(expected, rel=1e-9)
    assert result.null_distribution is None
    raw = sdmc.affiliation_test(
        data / 4 + 0.5, nodes=nodes, variance=variance, ranks=False, beta=0.01, critical="normal"
    )
    assert raw.statistic == pytest.approx(
        literal.tau(data / 4 + 0.5, nodes, 0.01, variance), rel=1e-9
    )


@pytest.mark.parametrize("d", [2, 3])
def test_scan_equals_a_loop_over_blocks(d):
    data = sample(d)
    result = sdmc.affiliation_test(data, method="scan", n_resamples=99)
    assert result.statistic == pytest.approx(literal.scan(data, scan.CUTS))


@pytest.mark.long
@pytest.mark.parametrize("method", ["jpw", "scan"])
def test_increasing_transforms_and_row_order_change_nothing(method):
    data = pd.DataFrame(sample(2), columns=["$bid_1^$", "_<n>"])
    base = sdmc.affiliation_test(data, method=method, n_resamples=99)
    other = sdmc.affiliation_test(np.exp(data[::-1]) * 1e6, method=method, n_resamples=99)
    assert (other.statistic, other.pvalue) == (base.statistic, base.pvalue)
    assert "$bid_1^$ and _<n> are affiliated" in base.null_hypothesis
    assert len(draws_without_error(base).axes) == (2 if method == "jpw" else 1)


def test_the_normal_law_warns_with_three_columns():
    with pytest.warns(sdmc.SdmcWarning, match="over two columns"):
        sdmc.affiliation_test(sample(3), nodes=256, critical="normal")


@pytest.mark.parametrize("block_rows", [25, 2**16 - 1])
def test_permuted_taus_equal_equations_2_to_4_on_permuted_rows(block_rows, float64, monkeypatch):
    monkeypatch.setattr(boxes, "_BLOCK_ROWS", block_rows)
    rng, key = np.random.default_rng(0), jax.random.key(0)
    data = literal.mid_ranks(sample(3))
    nodes = Nodes(rng.random((200, 3)), rng.random((200, 3)), rng.uniform(0.1, 1, 200))
    taus = quick_jit(lambda k: jpw.permuted_taus(k, np.arange(3), data, nodes, 0.005, "projection"))
    for tau, own in zip(taus(key), resample_keys(key, np.arange(3)), strict=True):
        order = np.asarray(shuffle(own, np.tile(np.arange(N, dtype=np.uint16), (2, 1))))
        permuted = np.c_[data[:, 0], data[order[0], 1], data[order[1], 2]]
        assert tau == pytest.approx(literal.tau(permuted, nodes, 0.005, "projection"), rel=1e-9)


@pytest.mark.parametrize(
    ("ones", "both"),
    [(30, 9), *(pytest.param(*p, marks=pytest.mark.slow) for p in [(3, 0), (30, 30), (30, 0)])],
)
def test_binary_columns_get_fishers_exact_p_value(ones, both):
    rows = np.arange(N)
    data = np.c_[rows < ones, (rows >= ones - both) & (rows < 2 * ones - both)]
    exact = stats.hypergeom.cdf(both, N, ones, ones)
    result = sdmc.affiliation_test(data)
    assert result.reject == (exact < 0.05)
    if both < ones:  # among the samples that are all truncated, tau has no order
        assert_rate(result.pvalue, exact, 999)


def test_scrambling_moves_tau_little():
    data = np.random.default_rng(0).random((N, 2))
    taus = [sdmc.affiliation_test(data, seed=seed).statistic for seed in range(3)]
    assert 0 < np.ptp(taus) < 0.12


def test_given_removes_a_common_cause():
    rng = np.random.default_rng(0)
    kind = rng.choice(["road", "bridge"], N)
    data = rng.normal(size=(N, 2)) + np.outer(kind == "road", [5, -5])
    options = {"method": "scan", "n_resamples": 99}
    assert sdmc.affiliation_test(data, **options).reject
    demeaned = pd.DataFrame(data).groupby(kind).transform(lambda column: column - column.mean())
    conditional = sdmc.affiliation_test(data, given=kind, **options)
    assert conditional.pvalue == sdmc.affiliation_test(demeaned, **options).pvalue > 0.05
    with pytest.warns(sdmc.SdmcWarning, match="discrete"):
        sdmc.affiliation_test(sample(2), given=kind, **options)


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (np.arange(20.0), {}, "at least two columns"),
        (np.column_stack([np.arange(20), np.ones(20)]), {}, r"data\[1\] is constant"),
        (sample(2)[:5], {}, "at least 10"),
        (sample(2), {"ranks": False}, r"\[0, 1\]"),
        (sample(2), {"beta": -1}, "beta"),
        (sample(2), {"nodes": (np.ones((3, 3)), np.ones((3, 3)), np.ones(3))}, "shapes"),
        (sample(2), {"nodes": ([[5, 9]], [[9, 5]], [0.1])}, "variance estimate is not positive"),
        (
            np.random.default_rng(0).random((N, 2)),
            {"given": np.random.default_rng(0).random((N, 2))},
            "exactly",
        ),
    ],
)
def test_bad_input(data, options, cause):
    with pytest.raises(sdmc.InputError, match=cause):
        sdmc.affiliation_test(data, **options)


def test_the_default_takes_its_pvalue_from_the_shipped_table(float64):
    assert law.TABLE.read_bytes() == (ROOT / "results/affiliation_law/summary.csv").read_bytes()
    table = pd.read_csv(law.TABLE).query("n == 100")
    data = np.random.default_rng(1).multivariate_normal([0, 0], [[1, -0.2], [-0.2, 1]], 100)
    result, old = (sdmc.affiliation_test(data, critical=c) for c in ("auto", "normal"))
    assert result.statistic == old.statistic
    expected = np.interp(result.statistic, table.threshold, table.estimate)
    assert old.pvalue < result.pvalue == pytest.approx(expected, rel=0.05)
    assert "(from a simulated table)" in result.summary()
    at_its_own_level = sdmc.affiliation_test(data, alpha=result.pvalue)
    assert at_its_own_level.critical_value == pytest.approx(result.statistic)
    kernel = quick_jit(lambda rows: sdmc.kernels.affiliation(jax.random.key(0), rows))(data)
    assert kernel["pvalue"] == pytest.approx(result.pvalue)
    assert all(law.law_of_tau(n).critical_value(law.LEAST_ALPHA) < 10 for n in (20, 10**6))


@pytest.mark.parametrize(
    ("rows", "options"),
    [(15, {}), (60, {"beta": 0.001}), (60, {"alpha": 0.001}), (60, {"nodes": 64})],
)
def test_the_default_permutes_where_the_table_does_not_apply(rows, options):
    data = np.random.default_rng(1).normal(size=(rows, 2))
    assert len(sdmc.affiliation_test(data, **options).null_distribution) == 999


def test_small_cubes_are_the_usual_nodes_with_shorter_sides_and_are_permuted():
    from sdmc.affiliation.kernel.nodes import read_nodes

    data, (a, b, side) = np.random.default_rng(0).random((150, 2)), read_nodes(256, 2, 0)
    small = sdmc.affiliation_test(data, nodes=256, largest_side=0.2, n_resamples=99)
    given = sdmc.affiliation_test(data, nodes=(a, b, side / 5), n_resamples=99)
    assert (small.statistic, small.pvalue) == pytest.approx((given.statistic, given.pvalue))
    assert (
        sdmc.affiliation_test(data, largest_side=0.2, n_resamples=99).null_distribution is not None
    )
    for options in ({"largest_side": 0}, {"largest_side": 0.2, "nodes": (a, b, side)}):
        with pytest.raises(sdmc.InputError, match="largest_side"):
            sdmc.affiliation_test(data, **options)
