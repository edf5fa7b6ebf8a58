"""`Survey` and `Imputed`: domains, separate surveys, and the slips that they catch."""

import pickle
import warnings

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest

import sdmc
from sdmc.sampling import replicates
from tests.helpers import draws_without_error, quick_jit
from tests.sampling import made_up
from tests.sampling.made_up import a_against_b, error_at, labelled, replicated

DATA = made_up.survey_file()
A, B = (DATA.group == group for group in "ab")
VILLAGE = DATA.stratum * 2 + DATA.psu
FAY = made_up.factors(DATA, "fay")
WEIGHT = DATA.weight.to_numpy()[:, None]
KINDS = ["brr", "fay", "jk1", "jk2", "jkn", "sdr", "bootstrap"]


def by_keywords(x, y, **columns):
    pairs = {name: (column[x], column[y]) for name, column in columns.items()}
    return sdmc.dominance_test(DATA.income[x], DATA.income[y], paired=False, **pairs)


def test_the_keywords_are_shorthand_for_a_survey():
    found = a_against_b(DATA, labelled(DATA), DATA.income.where(A | B))  # missing elsewhere
    given = {"weights": DATA.weight * (A | B), "cluster": DATA.psu, "strata": DATA.stratum}
    assert 0.01 < found.pvalue == by_keywords(~B, B, **given).pvalue < 1
    assert (found.rows_used, found.rows_dropped) == ((A | B).sum(), 0)
    weighted = a_against_b(DATA, sdmc.Survey(weights=DATA.weight))
    assert weighted.pvalue == by_keywords(A, B, weights=DATA.weight).pvalue
    groups = sdmc.compare_groups(DATA.income, DATA.group, design=labelled(DATA).where(A | B))
    assert (groups.groups, groups.table.pvalue[0]) == (("a", "b"), found.pvalue)


def test_two_surveys_are_independent_whatever_their_labels():
    def test(design):
        return sdmc.dominance_test(DATA.income, DATA.pv1, paired=False, design=design)

    one, two = test(labelled(DATA)), test((labelled(DATA), labelled(DATA)))
    assert (one.n_clusters, two.n_clusters) == (40, 80)
    assert error_at(one, 1100) < 0.7 * error_at(two, 1100)
    assert test((labelled(DATA), labelled(DATA.assign(stratum=-DATA.stratum)))).pvalue == two.pvalue
    assert test(pickle.loads(pickle.dumps((labelled(DATA),) * 2))).pvalue == one.pvalue
    # Without clusters, two domains of one survey still share the rows that lie in both.
    rows = sdmc.Survey(weights=DATA.weight)
    assert test((rows.where(A), rows)).n_clusters == len(DATA)


@pytest.mark.slow
@pytest.mark.parametrize("own", [labelled, lambda data: replicated(data, "fay")])
def test_groups_can_be_separate_surveys(own):
    found = sdmc.compare_groups(
        DATA.income, DATA.group, design=own(DATA).where(A | B), separate=True
    )
    design = own(DATA[A]), own(DATA[B])
    direct = sdmc.dominance_test(DATA.income[A], DATA.income[B], paired=False, design=design)
    assert found.table.pvalue[0] == direct.pvalue


def test_labels_may_have_several_columns_of_any_library():
    parts = DATA.stratum // 5, (DATA.stratum % 5).map("s{}".format)
    expected = a_against_b(DATA, labelled(DATA)).pvalue
    for strata in (list(parts), pl.DataFrame(dict(zip("uv", map(list, parts), strict=True)))):
        survey = sdmc.Survey(weights=DATA.weight, cluster=DATA.psu, strata=strata)
        assert a_against_b(DATA, survey).pvalue == expected


def test_a_survey_describes_itself():
    text = repr(labelled(DATA[12:], lonely="adjust").where(A[12:]))
    for part in ("468 rows", f"Domain      {A[12:].sum()} rows", "39 in 20 strata", "1 alone"):
        assert part in text
    assert "32 of type fay" in repr(replicated(DATA, "fay"))


def test_a_finite_population_and_lonely_clusters_change_the_variance_as_they_should():
    def error(data, **options):
        return error_at(a_against_b(data, labelled(data, **options)), 1100)

    assert error(DATA, fpc=0.75) == pytest.approx(error(DATA) / 2, rel=0.02)
    assert error(DATA, fpc=8) == error(DATA, fpc=np.full(len(DATA), 0.25))
    lonely = DATA[(DATA.stratum > 3) | (DATA.psu == 0)]
    certain = error(lonely, lonely="certainty")
    assert (
        certain == error(lonely, fpc=1.0 * (lonely.stratum <= 3)) < error(lonely, lonely="adjust")
    )
    unused = lonely.assign(group=lonely.group.where(lonely.stratum > 3, "c"))
    assert error(unused) == error(unused, lonely="adjust")


@pytest.mark.parametrize("kind", KINDS)
def test_no_check_cries_wolf_on_a_sound_design(kind):
    """Any warning fails the test. Calibration adjusts each replicate to the groups' totals."""
    data = made_up.survey_file(12, 3) if kind == "jkn" else DATA
    for weight in (data.weight, pd.Series(1.0, data.index)):
        table = pd.DataFrame(made_up.factors(data, kind)).mul(weight, axis=0)
        cell = data.index % 3
        totals = weight.groupby(cell).transform("sum")
        calibrated = (table / table.groupby(cell).transform("sum")).mul(totals, axis=0)
        for own in (table, calibrated, table.mul(1000).round()):
            survey = sdmc.Survey(weights=weight, replicate_weights=own, replicate_type=kind)
            assert a_against_b(data, survey, n_resamples=99).resampling == "bootstrap"


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "sdr"])
def test_replicates_show_their_clusters(kind):
    noise = np.random.default_rng(0).normal(1, 0.01, made_up.factors(DATA, kind).shape)
    direction = replicates.directions(made_up.factors(DATA, kind) * WEIGHT * noise)
    cluster, count = replicates.hidden_clusters(direction)
    assert count == 40 == len(set(zip(cluster, VILLAGE, strict=True)))
    with jax.enable_x64(True):
        np.testing.assert_array_equal(quick_jit(replicates.hidden_clusters)(direction)[0], cluster)


def test_a_group_in_few_clusters_is_treated_alike_with_labels_and_with_replicates():
    def test(villages, survey, **options):
        data = DATA.assign(group=np.where(VILLAGE.isin(2 * np.arange(villages)), "a", "b"))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sdmc.SdmcWarning)
            options |= {"test": sdmc.nondominance_test, "interval": (900, 1200)}
            return a_against_b(data, survey, **options)

    surveys = labelled(DATA), replicated(DATA, "fay")
    for survey in surveys:
        with pytest.raises(sdmc.InputError, match="lie in one cluster"):
            test(1, survey)
    one, other = (test(2, survey) for survey in surveys)
    assert one.pvalue == pytest.approx(other.pvalue)
    assert one.resampling == other.resampling == "signs"
    assert "effective number is about 2." in other.warnings[0]
    one, other = (test(10, survey).critical_value for survey in surveys)
    released = test(10, surveys[1], resampling="bootstrap").critical_value
    assert released < 1.7 < 1.73 < min(one, other) < max(one, other) < 1.9  # Student's, at .95


def test_factors_flags_scales_and_zero_weights_give_the_plain_answer():
    expected = a_against_b(DATA, replicated(DATA, "fay")).pvalue
    flagged = pd.DataFrame(FAY * WEIGHT).assign(REPWTP=1)
    for options in (
        {"replicate_weights": FAY, "replicate_factors": True},
        {"replicate_scale": np.full(32, 1 / 8)},
        {"weights": DATA.weight * (A | B)},
        {"replicate_weights": flagged},
    ):
        found = a_against_b(DATA, replicated(DATA, "fay", **options))
        assert (found.pvalue, found.n_replicates) == (expected, 32)
    assert "REPWTP is constant" in found.notes[0]


def test_replicates_that_miss_a_sample_are_left_out():
    table = made_up.factors(DATA, "bootstrap") * WEIGHT
    expected = a_against_b(DATA, replicated(DATA, "bootstrap", replicate_weights=table[:, 3:]))
    table[A, :3] = 0
    with pytest.warns(sdmc.SdmcWarning, match="3 of the 200 replicates"):
        found = a_against_b(DATA, replicated(DATA, "bootstrap", replicate_weights=table))
    assert (found.pvalue, found.n_replicates) == (expected.pvalue, 197)


@pytest.mark.parametrize(
    ("kind", "options", "cause"),
    [
        ("jk2", {"replicate_scale": 0.5}, "0.71 times the right ones.*'jk2', with the scale 1"),
        ("jk2", {"replicate_type": "jackknife", "replicate_scale": 0.5}, "0.71 times"),
        ("jkn", {"replicate_type": "jackknife"}, "1.4 times the right ones.*'jkn'"),
        ("fay", {"replicate_scale": 1 / 32}, "0.5 times"),
    ],
)
def test_a_scale_that_does_not_fit_warns(kind, options, cause):
    table = made_up.factors(DATA, kind) * WEIGHT
    given = {"weights": DATA.weight, "replicate_weights": table, "replicate_type": kind} | options
    with pytest.warns(sdmc.SdmcWarning, match=cause):
        a_against_b(DATA, sdmc.Survey(**given))


def against(**given):
    return a_against_b(DATA, sdmc.Survey(**given))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: against(replicate_weights=FAY * WEIGHT**0.3, replicate_type="fay"), "--weights"),
        (lambda: a_against_b(DATA, replicated(DATA, "fay", replicate_weights=FAY)), "like factors"),
        (lambda: a_against_b(DATA, replicated(DATA, "fay", replicate_factors=True)), "average 5"),
        (lambda: a_against_b(DATA, replicated(DATA, "fay", replicate_scale=[1, 2])), "32 numbers"),
        (lambda: a_against_b(DATA[12:], labelled(DATA[12:])), "'0' has only one.*--where.*lonely"),
        (lambda: a_against_b(DATA, labelled(DATA, fpc=1.5)), "has 1.5 clusters, but the sample"),
        (lambda: a_against_b(DATA, labelled(DATA, fpc=DATA.weight)), "same throughout a stratum"),
        (lambda: a_against_b(DATA, labelled(DATA, fpc=-1)), "negative"),
        (lambda: a_against_b(DATA, labelled(DATA, fpc=1)), "no sampling error"),
        (lambda: a_against_b(DATA, labelled(DATA), DATA.income[A]), "full length"),
        (lambda: a_against_b(DATA, labelled(DATA), weights=DATA.weight), "Put weights in the"),
        (lambda: labelled(DATA, lonely="average"), "lonely must be one of"),
        (lambda: replicated(DATA, "fay", fpc=0.5), "cannot combine"),
        (lambda: sdmc.Survey(weights="weight"), "must be a column"),
        (lambda: sdmc.Survey(weights=DATA.weight, cluster=DATA.psu[1:]), "cluster has 479"),
        (lambda: labelled(DATA).where(DATA.income), "true or false"),
        (lambda: labelled(DATA).where(A).where(B), "No row lies"),
        (lambda: sdmc.independence_test(DATA.pv1, DATA.pv2, design=DATA), "one sdmc.Survey"),
        (lambda: sdmc.affiliation_test(DATA[["pv1", "pv2"]], design=labelled(DATA)), "'scan'"),
        (lambda: sdmc.Imputed(DATA.pv1), "2 to 200 imputations"),
        (lambda: sdmc.monotonicity_test(DATA.pv1, sdmc.Imputed(FAY)), "Only the dominance"),
        (
            lambda: sdmc.dominance_test(sdmc.Imputed(FAY), sdmc.Imputed(FAY[:, :5]), paired=True),
            "same number of imputations",
        ),
    ],
)
def test_a_slip_is_refused_with_its_cause(call, cause):
    with pytest.raises(sdmc.InputError, match=cause):
        call()


X, Y = DATA.income.to_numpy(), np.random.default_rng(2).normal(size=len(DATA))
OTHERS = {
    "monotonicity": lambda test, x, y, **given: test(x, y, **given),
    "independence": lambda test, x, y, **given: test(x, y, **given),
    "affiliation": lambda test, x, y, **given: test(np.c_[x, y], method="scan", **given),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHERS)
def test_the_other_tests_and_their_kernels_take_a_survey(name):
    call, public = OTHERS[name], getattr(sdmc, f"{name}_test")
    expected = call(public, X[A], Y[A], weights=DATA.weight[A], cluster=VILLAGE[A])
    for survey in (labelled(DATA).where(A), replicated(DATA, "jk2").where(A)):
        found = call(public, X, np.where(A, Y, np.nan), design=survey)
        assert (found.n_clusters, found.rows_used, found.rows_dropped) == (40, A.sum(), 0)
        assert found.statistic == pytest.approx(expected.statistic)
        assert found.pvalue == pytest.approx(expected.pvalue, abs=0.08)
    with jax.enable_x64(True):

        def kernel(*columns, **given):
            traced = getattr(sdmc.kernels, name)
            return quick_jit(lambda c: traced(jax.random.key(0), *c, **given))(columns)

        assert call(kernel, X, Y, design=survey)["statistic"] == pytest.approx(
            found.statistic, 1e-3
        )


def literal_variance(table, line, in_a=A, in_b=B):
    """Rubin's rules on Fay's formula, for the difference of the two groups' shares."""

    def difference(column, weights):
        below = table[column] <= line
        return np.subtract(*(np.average(below[g], weights=weights[g]) for g in (in_a, in_b)))

    estimates = np.array([difference(column, DATA.weight) for column in table])
    moved = np.array([[difference(c, DATA.weight * own) for c in table] for own in FAY.T])
    within = np.sum((moved - estimates) ** 2, axis=0) / 8
    return estimates.mean(), within.mean() + (1 + 1 / len(estimates)) * estimates.var(ddof=1)


def test_imputations_follow_rubins_rules():
    table = DATA.filter(like="pv")
    result = a_against_b(DATA, replicated(DATA, "fay"), sdmc.Imputed(table))
    estimate, variance = literal_variance(table, 1100)
    at = np.searchsorted(result.grid, 1100, side="right") - 1
    assert (result.difference[at], result.standard_error[at] ** 2) == pytest.approx(
        (estimate, variance)
    )
    assert (result.n_imputations, result.rows_used) == (5, (A | B).sum())
    assert [len(own) for own in result.tilt_weights] == [A.sum(), B.sum()]
    assert "pv1 to pv5 (x)" in result.summary()
    draws_without_error(result)
    shuffled = DATA.sample(frac=1, random_state=0)
    order = shuffled.index
    survey = replicated(shuffled, "fay", replicate_weights=(FAY * WEIGHT)[order])
    assert a_against_b(shuffled, survey, sdmc.Imputed(table.loc[order])).pvalue == result.pvalue


@pytest.mark.slow
def test_the_resamples_of_imputations_have_rubins_variance():
    """On two-valued data, the "bd" resamples are the positive part of the process at one point."""
    table = 1.0 * (DATA.filter(like="pv") > 1100)
    options = {"method": "bd", "tilt": False, "n_resamples": 7999}
    result = a_against_b(DATA, replicated(DATA, "fay"), sdmc.Imputed(table), **options)
    n = 1 / (1 / A.sum() + 1 / B.sum())
    spread = np.sqrt(2 * np.mean(result.null_distribution**2) / n)
    assert 0.95 < spread / np.sqrt(literal_variance(table, 0.5)[1]) < 1.2  # widened by 1 + 1 / nu


@pytest.mark.slow
@pytest.mark.parametrize("design", ["rows", "clusters", "signs"])
def test_equal_imputations_are_plain_values(design):
    options = {"method": "as", "resampling": "signs" if design == "signs" else "auto"}
    survey = sdmc.Survey() if design == "rows" else labelled(DATA)
    same = sdmc.Imputed(np.tile(X[:, None], 3))
    plain, imputed = (a_against_b(DATA, survey, own, **options) for own in (X, same))
    np.testing.assert_allclose(imputed.difference, plain.difference, atol=1e-12)
    assert error_at(imputed, 1100) == pytest.approx(error_at(plain, 1100), rel=0.12)
    assert imputed.statistic == pytest.approx(plain.statistic, rel=0.3)
    assert imputed.critical_value == pytest.approx(plain.critical_value, rel=0.2)


@pytest.mark.slow
def test_the_dominance_kernel_takes_surveys_and_imputations():
    table = DATA.filter(like="pv").to_numpy()
    design = replicated(DATA, "fay").where(A), labelled(DATA).where(B)
    options = {"paired": False, "design": design}
    public = sdmc.dominance_test(sdmc.Imputed(table), sdmc.Imputed(table[:, :2]), **options)
    assert "5 and 2 imputations" in public.summary()

    def kernel(table):
        x, y = sdmc.Imputed(table), sdmc.Imputed(table[:, :2])
        return sdmc.kernels.dominance(jax.random.key(0), x, y, **options)

    with jax.enable_x64(True):
        found = quick_jit(kernel)(table)
    assert found["statistic"] == pytest.approx(public.statistic)
    assert found["pvalue"] == pytest.approx(public.pvalue, abs=0.08)
