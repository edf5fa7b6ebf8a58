"""What a study offers someone who compares methods."""

import io
import re
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from jax.scipy.special import ndtr
from scipy import stats

import sdmc
from sdmc.cli.main import main
from tests.helpers import assert_rate, draws_without_error, shipped_study


def generate(key, n, shift):
    return shift + jax.random.normal(key, (n,))


def analyse(key, sample):
    z = sample.mean() * len(sample) ** 0.5
    pvalues = {"exact": ndtr(-z), "$liberal_": ndtr(-z - 1), "coarse": jnp.ceil(ndtr(-z) * 8) / 8}
    return {name: {"pvalue": p, "reject": p <= 0.05} for name, p in pvalues.items()}


def test_numpys_generator_under_jax_is_refused_or_warned_of():
    def drawn_once(key, n, shift):
        return np.random.default_rng().normal(shift, size=n)

    def resampled(key, sample):
        return {"m": {"value": jax.random.choice(key, jnp.asarray(sample))}}

    grid = {"n": [9], "shift": [0]}
    with pytest.raises(sdmc.InputError, match=r'do not depend on the key.*engine="python"'):
        sdmc.simulate(drawn_once, analyse, grid, replications=10)
    with pytest.warns(sdmc.SdmcWarning, match="sample does not depend on the key"):
        sdmc.simulate(drawn_once, resampled, grid, replications=10)
    with pytest.raises(sdmc.InputError, match='engine="python"'):
        sdmc.simulate(lambda rng: rng.normal(size=5), analyse, {}, replications=10)


@pytest.fixture(scope="module")
def study():
    return sdmc.simulate(generate, analyse, {"n": [16], "shift": [0.0, 0.5]}, replications=4000)


def test_size_adjusted_power_undoes_a_wrong_critical_value(study):
    with pytest.warns(sdmc.SdmcWarning, match="0.05 cannot be reached for 'coarse'"):
        table = study.size_adjusted(shift=0.0).set_index(["shift", "method"])
    assert table.estimate[0.0].tolist() == pytest.approx([0.05] * 3)
    assert table.estimate[0.5, "$liberal_"] == table.estimate[0.5, "exact"]
    power, se = stats.norm.sf(1.645 - 2), table.se[0.5, "exact"]
    assert abs(table.estimate[0.5, "exact"] - power) < 3.5 * se
    # The delta method, with the covariance that shared random numbers bring.
    slope = stats.norm.pdf(1.645 - 2) / stats.norm.pdf(1.645)
    variance = power * (1 - power) + slope**2 * 0.05 * 0.95 - 2 * slope * 0.05 * (1 - power)
    assert se == pytest.approx(np.sqrt(variance / 4000), rel=0.3)
    assert_rate(table.estimate[0.5, "coarse"], 0.4 * stats.norm.sf(stats.norm.isf(1 / 8) - 2), 500)
    for null, cause in [
        ({}, "which cells"),
        ({"shft": 0}, "'shift'"),
        ({"shift": 1}, "has no null"),
    ]:
        with pytest.raises(sdmc.InputError, match=cause):
            study.size_adjusted(**null)


def test_figures_and_tables_need_no_config(study):
    (axes,) = draws_without_error(study).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("shift", "Rejection rate")
    for kind, title in {"pvalues": "shift = 0", "size-power": "shift = 0.5"}.items():
        figure = study.plot(kind, shift=0.0)
        figure.savefig(io.BytesIO())
        assert [a.get_title() for a in figure.axes] == [f"n = 16, {title}"]
    assert r"\$liberal\_" in study.table("markdown")
    assert r"\$liberal\_" in study.table("latex")


def test_the_empirical_standard_error_stands_beside_the_reported_one(capsys):
    def estimator(key, sample):
        return {"mean": {"empirical_se": sample.mean(), "se": sample.std() / 3}}

    result = sdmc.simulate(
        generate, estimator, {"n": [9], "shift": [1.0]}, replications=2000, progress=True
    )
    assert "2000/2000" in capsys.readouterr().err
    empirical, spread = (
        result.summary.iloc[0],
        result.outcomes.query("measure == 'empirical_se'").value.std(),
    )
    assert (empirical.estimate, empirical.se) == pytest.approx((spread, spread / np.sqrt(2 * 1999)))
    assert "| mean: empirical | mean: mean reported |" in result.table()
    draws_without_error(result)


def test_sample_size_of_a_z_test():
    found = sdmc.sample_size(generate, analyse, {"shift": 0.25}, method="exact", bounds=(10, 2000))
    assert found.n == pytest.approx(99, rel=0.07)
    assert found.interval[0] < found.n < found.interval[1] < 1.2 * found.n
    assert len(found.points) <= 5
    assert f"n = {found.n}" in found.summary()
    draws_without_error(found)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bounds": (10, 40)}, "do not bracket.*at n = 40 it is only"),
        ({"bounds": (300, 4000)}, "do not bracket.*at n = 300 it is already"),
        ({"method": None}, "several methods"),
    ],
)
def test_sample_size_says_what_is_wrong(options, cause):
    options = {"method": "exact", "bounds": (10, 40), "replications": 400} | options
    with pytest.raises(sdmc.InputError, match=cause):
        sdmc.sample_size(generate, analyse, {"shift": 0.25}, **options)


@pytest.mark.slow
def test_sample_size_of_scipys_t_test():
    found = sdmc.sample_size(
        lambda rng, n, effect: rng.normal([[0], [effect]], size=(2, n)),
        lambda rng, sample: {"t": {"reject": stats.ttest_ind(*sample).pvalue <= 0.05}},
        {"effect": 0.5},
        bounds=(5, 500),
        engine="python",
    )
    assert found.n == pytest.approx(64, rel=0.07)


@pytest.mark.parametrize("engine", ["jax", "python"])
@pytest.mark.parametrize("kind", [dict, pd.DataFrame, pl.DataFrame])
def test_axes_may_hold_infinity_and_none(kind, engine, tmp_path):
    def generate(key, cap, n):
        draw = jax.random.normal(key) if engine == "jax" else key.normal()
        return draw + 9 * (cap > 5) + (100 if n is None else n)

    def analyse(key, z):
        return {"z": {"value": z, "pvalue": 1 / (1 + z**2)}}

    grid = kind({"cap": [np.inf, 1.0], "n": [None, 3]})
    study = sdmc.simulate(generate, analyse, grid, replications=20, engine=engine, out=tmp_path)
    values = study.summary.query("measure == 'value'")
    offsets = values.estimate - [
        9 * (cap > 5) + (n or 100) for cap, n in values[["cap", "n"]].values
    ]
    assert len(values) == (4 if kind is dict else 2)
    assert np.ptp(offsets) < 1e-9
    assert set(values.n) == set(study.outcomes.n) == {None, 3}
    assert re.search(r"inf \| None", study.table())
    assert main(["report", str(tmp_path)]) == 0
    if kind is dict:
        assert len(study.size_adjusted(n=None)) == 4


@pytest.mark.parametrize("ceiling", [0.734, pytest.param(0.795, marks=pytest.mark.slow)])
def test_sample_size_claims_no_power_that_levels_off_below_the_target(ceiling):
    def analyse(key, n):
        return {"z": {"reject": jax.random.uniform(key) < ceiling * n / (n + 20)}}

    with pytest.raises(sdmc.InputError, match=r"best power seen is 0\.[78]"):
        sdmc.sample_size(
            lambda key, n: n + 0 * jax.random.normal(key), analyse, {}, bounds=(10, 10**6)
        )


def test_a_size_beyond_jaxs_integers_is_refused():
    with pytest.raises(sdmc.InputError, match="too large"):
        shipped_study("lsw_power", replications=2, n=2 * 10**9, a0=0.1)


def test_a_study_runs_without_a_standard_error_stream(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    study = sdmc.simulate(generate, analyse, {"n": 9, "shift": 0}, replications=5, progress=True)
    assert set(study.summary.replications) == {5}
