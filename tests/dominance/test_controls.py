"""Dominance after reweighting the samples to be alike in their controls."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import root
from scipy.stats import ks_2samp

import sdmc
from sdmc.cli.main import main
from sdmc.studies.inequality.control_dgps import KINDS
from tests.helpers import assert_at_most, rates


def two_groups(seed=0, sizes=(400, 500)):
    """Pay depends on the controls in the same way in both groups, but x is the younger."""
    rng, groups = np.random.default_rng(seed), []
    for n, age, degree in zip(sizes, (38, 44), (0.3, 0.5), strict=True):
        rows = pd.DataFrame({"age": rng.normal(age, 9, n), "degree": rng.random(n) < degree})
        rows["region"] = rng.choice(["north", "south", "west"], n)
        rows["pay"] = np.exp(0.03 * rows.age + 0.4 * rows.degree + rng.normal(0, 0.3, n))
        groups.append(rows.assign(weight=rng.uniform(1, 3, n)))
    return groups


def controlled(x, y, names=("age", "degree", "region"), test=sdmc.dominance_test, **options):
    controls = x[list(names)], y[list(names)]
    return test(x.pay, y.pay, paired=False, controls=controls, **{"n_resamples": 199} | options)


def literal_difference(x, y, weights, grid):
    """Solve the balance equations with SciPy, and compare the reweighted distribution functions."""
    both, in_x = pd.concat([x, y]), np.arange(len(x) + len(y)) < len(x)
    dummies = pd.get_dummies(both[["degree", "region"]], drop_first=True)
    terms, factors = np.c_[np.ones(len(both)), 1.0 * dummies], np.zeros(len(both))

    def gap(coefficients, own):
        return (weights * (own * (1 + np.exp(terms @ coefficients)) - 1)) @ terms

    for own in (in_x, ~in_x):
        factors += own * (1 + np.exp(terms @ root(gap, np.zeros(4), own, tol=1e-14).x))
    below = both.pay.to_numpy()[:, None] <= grid
    of_x, of_y = (np.average(below[own], 0, (weights * factors)[own]) for own in (in_x, ~in_x))
    return np.where(in_x, 1 / factors, 1 - 1 / factors), of_x - of_y


def test_the_propensities_and_curves_solve_the_balance_equations():
    x, y = two_groups()
    found = controlled(x, y, ["degree", "region"], weights=(x.weight, y.weight))
    chance, difference = literal_difference(x, y, np.r_[x.weight, y.weight], found.grid)
    np.testing.assert_allclose(np.concatenate(found.propensity), chance, rtol=1e-8)
    np.testing.assert_allclose(found.difference, difference, atol=1e-9)
    assert found.imbalance[1] < 1e-9


def test_standard_errors_are_those_of_balancing_again_in_every_replicate():
    x, y = two_groups()
    weights = np.r_[x.weight, y.weight]
    # Small changes of the weights, for which one Newton step is as good as a whole fit.
    table = weights[:, None] * (1 + 1e-3 * np.random.default_rng(1).normal(size=(900, 30)))
    for own in (slice(400), slice(400, 900)):  # replicates keep each sample's total weight
        table[own] *= weights[own].sum() / table[own].sum(axis=0)
    found = controlled(
        x,
        y,
        ["degree", "region"],
        weights=(x.weight, y.weight),
        replicate_weights=(table[:400], table[400:]),
        replicate_type="bootstrap",
        replicate_scale=1e5 / 3,
    )
    grid, middle = found.grid[100:800:100], slice(100, 800, 100)
    refits = [literal_difference(x, y, own, grid)[1] - found.difference[middle] for own in table.T]
    expected = np.sqrt(1e5 / 3 * np.sum(np.square(refits), axis=0))
    np.testing.assert_allclose(found.standard_error[middle], expected, rtol=2e-3)


def test_controls_remove_a_gap_that_they_explain_and_leave_one_that_they_do_not():
    x, y = two_groups()
    assert sdmc.dominance_test(x.pay, y.pay, paired=False, n_resamples=199).reject
    found = controlled(x, y)
    assert not found.reject
    assert found.controls == ("age", "degree", "region")
    assert found.imbalance[0] == pytest.approx(ks_2samp(x.age, y.age).statistic)
    assert found.imbalance[1] < 0.05
    assert controlled(x.assign(pay=0.8 * x.pay), y).reject
    better = x.assign(pay=1.5 * x.pay)
    assert controlled(better, y, test=sdmc.nondominance_test, interval=(3, 7)).reject


@pytest.mark.parametrize("recoded", [lambda a: 12 * a + 5, lambda a: 1e155 * a, np.exp])
def test_row_order_and_any_rising_change_of_a_control_do_not_matter(recoded):
    x, y = two_groups()
    first = controlled(x, y)
    second = controlled(*(own.assign(age=recoded(own.age))[::-1] for own in (x, y)))
    assert first.pvalue == second.pvalue
    np.testing.assert_allclose(first.propensity[0], second.propensity[0][::-1], rtol=1e-7)


def test_the_kernel_has_the_public_tests_statistic():
    x, y = two_groups()

    def kernel(of_x, of_y):
        pay = x.pay.to_numpy(), y.pay.to_numpy()
        options = {"paired": False, "controls": (of_x, of_y), "n_resamples": 19}
        return sdmc.kernels.dominance(jax.random.key(0), *pay, **options)

    with jax.enable_x64(True):
        kernel = jax.jit(kernel)
        found = kernel(x.age.to_numpy(), y.age.to_numpy())
        assert kernel(x.age.to_numpy() + 60, y.age.to_numpy())["failed"]
    assert not found["failed"]
    assert float(found["statistic"]) == pytest.approx(controlled(x, y, ["age"]).statistic)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.assign(age=x.age + 60), "do not overlap.*differ most in age"),
        (lambda x: x.assign(region=["east", *x.region[1:]]), "1 row of .* the same region"),
        (lambda x: x.assign(age=x.age.where(x.age < 55)), "missing values"),
    ],
)
def test_bad_controls_are_refused(change, message):
    x, y = two_groups()
    with pytest.raises(sdmc.InputError, match=message):
        controlled(change(x), y)


@pytest.mark.parametrize("name", ["age", "degree"])
def test_one_stray_code_moves_the_answer_by_less_than_its_error(name):
    x, y = two_groups()
    stray = x.assign(**{name: np.r_[999_999, x[name][1:]]})
    found = controlled(stray, y)
    gap = found.difference - controlled(x, y).difference
    assert np.abs(gap).max() < found.standard_error.max()


def test_a_heap_is_matched_exactly_and_a_long_tail_beside_it_is_not_refused():
    rng = np.random.default_rng(3)
    for _ in range(20):
        x, y = two_groups(rng.integers(99), (150, 150))
        for own, share in ((x, 0.1), (y, 0.25)):
            own["past"] = rng.lognormal(8, 2.5, 150) * (rng.random(150) < share)
        found = controlled(x, y, ["past"])
        of_x = np.average(x.past == 0, weights=1 / found.propensity[0])
        assert of_x == pytest.approx(np.mean(np.r_[x.past, y.past] == 0), abs=0.01)


def test_the_note_says_whose_controls_the_samples_were_given():
    x, y = two_groups()
    found = controlled(x, y, weights=(1000 * x.weight, y.weight))
    assert "pay (x) has 99.9% of the weight" in " ".join(found.notes)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["heavy-tailed", "mostly zero", "stray code"])
def test_the_level_holds_where_the_control_explains_most_of_the_outcome(kind):
    def generate(key):
        z, noise = jax.random.normal(key, (2, 800))
        z += np.repeat([0, 0.5], 400)
        return KINDS[kind].effect(z) + noise / 4, KINDS[kind].recorded(z)

    def analyse(key, sample):
        values, control = (column.reshape(2, -1) for column in sample)
        options = {"paired": False, "controls": tuple(control), "n_resamples": 99}
        return {"default": sdmc.kernels.dominance(key, *values, **options)}

    (rate,) = rates(sdmc.simulate(generate, analyse, {}, replications=1500)).values()
    assert_at_most(rate, 0.05, 1500)


def test_lorenz_curves_and_quantiles_are_those_of_the_reweighted_samples():
    x, y = two_groups()
    weights = tuple(
        1 / np.abs(p - s) for p, s in zip(controlled(x, y).propensity, (0, 1), strict=True)
    )
    for test in (sdmc.lorenz_test, sdmc.quantile_differences):
        found, fixed = (
            controlled(x, y, test=test),
            test(x.pay, y.pay, paired=False, weights=weights),
        )
        np.testing.assert_allclose(found.difference, fixed.difference, atol=1e-9)
        assert "alike in age, degree and region" in found.table()
    # Balancing removes the error that the controls explain, which fixed weights keep.
    assert found.standard_error.mean() < 0.95 * fixed.standard_error.mean()


def test_pairs_take_no_controls():
    x, _ = two_groups()
    with pytest.raises(sdmc.InputError, match="independent samples"):
        sdmc.dominance_test(x.pay, 2 * x.pay, paired=True, controls=x.age)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_shell_gives_the_same_answers_in_both_directions(tmp_path, capsys, weighted):
    x, y = two_groups()
    pd.concat([x.assign(group="a"), y.assign(group="b")]).to_csv(tmp_path / "pay.csv", index=False)
    flags = (
        "--value pay --by group --groups a b --controls age region --both --json --resamples 199"
    )
    flags += " --weights weight" * weighted
    assert main(["dominance", str(tmp_path / "pay.csv"), *flags.split()]) == 0
    printed = json.loads(capsys.readouterr().out)
    for record, samples in ((printed, (x, y)), (printed["reverse"], (y, x))):
        weights = tuple(own.weight for own in samples) if weighted else None
        expected = controlled(*samples, ["age", "region"], weights=weights)
        assert (record["pvalue"], record["controls"]) == (expected.pvalue, ["age", "region"])


@pytest.mark.slow
def test_controls_combine_with_imputations_and_with_traced_clusters():
    x, y = two_groups()
    pay, ages = (x.pay.to_numpy(), y.pay.to_numpy()), (x.age.to_numpy(), y.age.to_numpy())
    labels = np.arange(400) // 50, 10 + np.arange(500) // 50
    options = {"paired": False, "controls": ages, "n_resamples": 199}
    plain = sdmc.dominance_test(*pay, cluster=labels, **options)
    repeated = sdmc.Imputed(np.c_[pay[0], pay[0]])
    imputed = sdmc.dominance_test(repeated, pay[1], cluster=labels, **options)
    np.testing.assert_allclose(imputed.difference, plain.difference, atol=1e-12)
    np.testing.assert_allclose(imputed.standard_error, plain.standard_error, atol=1e-6)
    with jax.enable_x64(True):
        key = jax.random.key(0)
        found = jax.jit(lambda own: sdmc.kernels.dominance(key, *pay, cluster=own, **options))(
            labels
        )
    assert float(found["statistic"]) == pytest.approx(plain.statistic)
    assert float(found["pvalue"]) == pytest.approx(plain.pvalue, abs=0.15)


@pytest.mark.slow
def test_the_kernel_takes_a_domain_with_fewer_rows_than_the_survey_has_clusters():
    x, y = two_groups(sizes=(150, 150))
    rest = pd.concat([x] * 4).assign(group="other")
    data = pd.concat([rest, x.assign(group="x"), y.assign(group="y")], ignore_index=True)
    survey = sdmc.Survey(cluster=np.arange(len(data)))
    pay, age = data.pay.to_numpy(), data.age.to_numpy()
    domains = tuple(survey.where(data.group == name) for name in "xy")
    options = {"paired": False, "design": domains, "controls": (age, age)}
    with jax.enable_x64(True):
        found = jax.jit(lambda key: sdmc.kernels.dominance(key, pay, pay, **options))(
            jax.random.key(0)
        )
    assert not found["failed"]
    assert float(found["pvalue"]) == pytest.approx(
        sdmc.dominance_test(pay, pay, **options).pvalue, abs=0.06
    )
