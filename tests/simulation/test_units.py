"""Several functions in one study, each stored and failed on its own."""

import json
import os
import signal
import subprocess
import sys
import time
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sdmc
from sdmc.cli.main import main
from sdmc.simulation.runs import Run
from sdmc.simulation.study import make_units
from sdmc.simulation.units import run_units
from tests.helpers import run_sdmc

pytestmark = pytest.mark.slow

GRID = {"n": [12], "mu": [0.0, 0.5]}
ENGINES = pytest.mark.parametrize("engine", ["jax", "python"])


def normals(source, size=()):
    is_numpy = isinstance(source, np.random.Generator)
    return source.normal(size=size) if is_numpy else jax.random.normal(source, size)


def generate(source, n, mu):
    return {"x": mu + normals(source, (n,))}


def mean(source, sample):
    return {"value": sample["x"].mean(), "noise": normals(source)}


def spoiler(source, sample):
    sample["x"] += 100
    return {"value": sample["x"].mean() + normals(source, (3,)).sum()}


def run(analyse, engine="python", replications=40, generate=generate, **options):
    return sdmc.simulate(
        generate, analyse, GRID, replications=replications, engine=engine, **options
    )


def of(study, method):
    return study.outcomes[study.outcomes.method == method].reset_index(drop=True)


def chunks(folder):
    return set(folder.glob("store/*/*.npz"))


def stored_units(paths):
    return {json.loads(str(np.load(path)["about"]))["unit"] for path in paths}


@ENGINES
def test_a_method_is_the_same_whatever_else_runs_and_is_computed_once(engine, tmp_path, caplog):
    alone = run(lambda source, sample: {"mean": mean(source, sample)}, engine)
    run({"mean": mean}, engine, out=tmp_path)
    before = chunks(tmp_path)
    both = run({"spoiler": spoiler, "mean": mean}, engine, out=tmp_path)
    pd.testing.assert_frame_equal(of(both, "mean"), alone.outcomes)
    assert stored_units(chunks(tmp_path) - before) == {"spoiler"}
    assert not caplog.text
    before = chunks(tmp_path)
    run(
        {"spoiler": lambda k, sample: spoiler(k, sample), "mean": mean, "new": mean},
        engine,
        out=tmp_path,
    )
    assert "mean" not in stored_units(chunks(tmp_path) - before)
    assert both.timings.method.tolist() == ["spoiler", "mean"] * 2
    assert (both.timings.seconds > 0).all()
    sample, outcome = both.replay(7, mu=0.0)
    assert sample["x"].mean() == pytest.approx(outcome["mean"]["value"])
    assert outcome["mean"]["value"] == pytest.approx(of(both, "mean").value[14])


@ENGINES
def test_an_axis_or_a_value_costs_only_the_methods_that_name_it(engine, tmp_path, caplog):
    def scaled(source, sample, width=1.0):
        return {"value": width * sample["x"].mean()}

    def computed(**more):
        before, options = chunks(tmp_path), {"replications": 5, "engine": engine, "out": tmp_path}
        study = sdmc.simulate(generate, {"mean": mean, "scaled": scaled}, GRID | more, **options)
        new = chunks(tmp_path) - before
        return study, stored_units(new), sum(np.load(path)["values"][..., 0].size for path in new)

    first, *_ = computed()
    assert computed(width=[1.0, 2.0])[1:] == ({"scaled"}, 20)
    assert "outcomes of scaled stored" in caplog.text
    study, *work = computed(width=[1.0, 2.0, 3.0])
    assert work == [{"scaled"}, 10]
    assert len(study.summary) == 6 * 3
    assert len(study.timings) == 6 * 2
    assert of(study, "mean").query("width == 3").value.tolist() == of(first, "mean").value.tolist()
    pd.testing.assert_frame_equal(sdmc.load(tmp_path).outcomes, study.outcomes)


def test_workers_draw_a_sample_once_and_a_crash_counts_for_its_method_alone(tmp_path):
    def counting(source, n, mu):
        with open(tmp_path / "draws", "a") as file:
            file.write("x")
        return generate(source, n, mu)

    run({"a": mean, "b": spoiler, "c": mean}, replications=200, generate=counting)
    assert 400 <= len((tmp_path / "draws").read_text()) < 450

    def deadly(source, sample):
        return os._exit(1) if sample["x"][0] > 1.9 else {"value": 1.0}

    with pytest.warns(sdmc.SdmcWarning, match="worker died"):
        study = run({"mean": mean, "deadly": deadly})
    assert set(study.errors.method) == {"deadly"}


def test_a_worker_sees_that_the_dgps_data_have_changed(tmp_path):
    def from_file(key, n, mu):
        return jax.random.choice(key, np.load(tmp_path / "pilot.npy"), (n,))

    for level in (0.0, 10.0):
        np.save(tmp_path / "pilot.npy", level + np.linspace(-1, 1, 9))
        methods = {"m": lambda rng, x: {"value": stats.tmean(x)}}
        study = run(methods, "jax", 4, from_file, out=tmp_path / "run")
        assert study.summary.estimate[0] == pytest.approx(level, abs=1)


@ENGINES
def test_a_vectors_entries_are_an_axis(engine, tmp_path):
    def responses(source, sample):
        x = sample["x"]
        return {"coverage": abs(x[:3]) < 1, "bias": x[0], "pvalue": [1 / (1 + v**2) for v in x[:2]]}

    study = run({"a": responses, "b": responses}, engine, out=tmp_path / "one")
    rows = study.summary.query("mu == 0 and method == 'a'")
    assert list(rows)[:4] == ["n", "mu", "entry", "method"]
    assert rows.entry.tolist() == [0, 1, 2, pd.NA, 0, 1]
    values = of(study, "a").query("mu == 0 and measure == 'coverage' and entry == 2").value
    assert values.iloc[7] == (abs(study.replay(7, mu=0.0)[0]["x"][2]) < 1)
    assert rows.estimate.iloc[2] == pytest.approx(values.mean())
    assert "entry = 2" in study.table(
        "text", measures="coverage", columns="entry", only={"entry": [2]}
    )
    assert "entry" not in study.table("text", measures="bias")
    assert study.plot().axes[0].get_xlabel() == "entry"
    assert study.size_adjusted(mu=0.0).entry.tolist() == [0, 1, 0, 1] * 2
    assert len(study.difference("a", "b", "coverage")) == 6
    run({"c": lambda *given: {"bias": responses(*given)["bias"]}}, engine, out=tmp_path / "two")
    joined = sdmc.load(tmp_path / "two", tmp_path / "one")
    assert len(joined.outcomes) == len(study.outcomes) + 80
    assert main(["report", str(tmp_path / "one")]) == 0
    assert pd.read_csv(tmp_path / "one/summary.csv").entry.isna().sum() == 4


def test_a_vector_may_fail_whole_but_not_change_its_length():
    with pytest.warns(sdmc.SdmcWarning, match="failed"):
        study = run({"m": lambda rng, s: {"v": s["x"][:2] if s["x"][0] < 0 else None}})
    assert study.summary.entry.tolist() == [0, 1, 0, 1]
    with pytest.raises(sdmc.InputError, match="length of 'v' of 'm' changes"):
        run({"m": lambda rng, s: {"v": s["x"][: 2 + (s["x"][0] > 0)]}})


@pytest.mark.parametrize("key", ["methods", "rivals"])
def test_a_config_needs_no_main_method(key, tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "equals.py").write_text("def at(key, pairs, row):\n    return {'x': pairs.x[row]}")
    (tmp_path / "experiment/own.yaml").write_text(
        "# @package _global_\ndgp: {_target_: sdmc.dgps.lsw_null}\nreplications: 3\n"
        "grid: {n: 9, x0: 0.1, c0: 0.5}\n"
        f"{key}: {{a: {{_target_: equals.at, row: 0}}, b: {{_target_: equals.at, row: 1}}}}"
    )
    study = sdmc.run_experiment("own", config_dir=tmp_path, out=tmp_path / "run")
    assert study.summary.method.tolist() == ["a", "b"]
    assert study.outcomes.value[1] == pytest.approx(study.replay(0)[0].x[1])


def test_an_error_or_a_warning_counts_for_its_method_alone(tmp_path):
    def fragile(rng, sample):
        if sample["x"][0] > 1:
            raise np.linalg.LinAlgError("singular")
        if sample["x"][0] < 0:
            warnings.warn("slow to converge", RuntimeWarning, stacklevel=1)
        return {"value": 1.0}

    methods = {"first": lambda rng, s: {"value": s["x"][0]}, "fragile": fragile}
    with pytest.warns(sdmc.SdmcWarning, match="may not be typical"):
        study = run(methods, out=tmp_path)
    first, counts = of(study, "first").value, study.summary.groupby("method").sum()
    assert counts.failures.to_dict() == {"first": 0, "fragile": (first > 1).sum()}
    assert counts.warnings.to_dict() == {"first": 0, "fragile": (first < 0).sum()}
    assert set(study.errors.method) == set(study.warnings.method) == {"fragile"}
    assert set(study.warnings.message) == {"RuntimeWarning: slow to converge"}
    assert "warned]" in study.table("text")
    assert "may not be typical" in study.table("text")
    pd.testing.assert_frame_equal(sdmc.load(tmp_path).warnings, study.warnings)


def test_a_function_that_never_succeeds_leaves_the_others_whole():
    with pytest.warns(sdmc.SdmcWarning) as said:
        study = run({"mean": mean, "broken": lambda key, sample: 1 / 0}, "jax")
    assert "never succeeded" in str(said[0].message)
    failures = study.summary.groupby("method").failures.max()
    assert failures.to_dict() == {"broken": 40, "mean": 0}


def test_a_scipy_function_gets_the_samples_of_a_jax_study():
    def in_scipy(rng, sample):
        return {"value": stats.tmean(sample["x"]), "is_numpy": isinstance(sample["x"], np.ndarray)}

    study = run({"mean": mean, "scipy": in_scipy}, "jax")
    assert set(study.summary.query("measure == 'is_numpy'").estimate) == {1}
    np.testing.assert_allclose(study.difference("mean", "scipy", "value").se, 0, atol=1e-15)
    assert study.replay(3, mu=0.0)[1]["scipy"]["is_numpy"]


@ENGINES
def test_shards_and_precision_judge_each_unit_on_its_own(engine, tmp_path):
    methods = {
        "with_variance_floor": lambda k, s: {"value": s["x"].mean()},
        "noisy": lambda k, s: {"value": s["x"][0]},
    }
    units = make_units(generate, methods, GRID, 1000, 0, engine, 0.05)
    run_units(Run(units[0], tmp_path, (1, 2)), units)
    merged = run(methods, engine, 1000, precision=0.05, out=tmp_path)
    counts = merged.summary.groupby("method").replications.max()
    assert counts["with_variance_floor"] == 100 < counts["noisy"] < 1000
    alone = run({"noisy": methods["noisy"]}, engine, 1000, precision=0.05)
    pd.testing.assert_frame_equal(of(merged, "noisy"), alone.outcomes)
    assert set(merged.difference("with_variance_floor", "noisy", "value").replications) == {100}


@ENGINES
def test_a_lost_pvalue_fails_its_method_and_an_impossible_one_is_refused(engine):
    def lost(source, sample):
        p = (jnp if engine == "jax" else np).where(sample["x"][0] > 0.5, np.nan, 0.01)
        return {"mine": {"pvalue": p, "reject": p <= 0.05}, "other": {"value": sample["x"][0]}}

    with pytest.warns(sdmc.SdmcWarning, match="failed"):
        study = run(lost, engine)
    rates = study.summary.query("measure == 'reject'")
    assert set(rates.estimate) == {1}
    assert rates.failures.sum() == (of(study, "other").value > 0.5).sum()
    with pytest.raises(sdmc.InputError, match=r"'z' gave the pvalue .* from 0 to 1"):
        run({"z": lambda k, s: {"pvalue": s["x"][0]}}, engine)


@pytest.mark.parametrize(
    ("analyse", "cause"),
    [
        ({}, "must map names"),
        ({"a": 3}, "a must be a function"),
        ({"a": lambda key, sample, width: {}}, "'a' needs a value for 'width'"),
        ({"a": mean, "b": lambda k, s: {"a": mean(k, s)}}, "Two functions record .* 'a'"),
    ],
)
def test_bad_units_are_refused(analyse, cause):
    with pytest.raises(sdmc.InputError, match=cause):
        run(analyse, "jax")


def test_an_unusual_sample_is_no_failure():
    class Bunch(dict):
        __getattr__ = dict.__getitem__

    study = run({"m": mean}, generate=lambda rng, n, mu: Bunch(generate(rng, n, mu), big=10**400))
    assert study.errors.empty


def test_a_measure_that_always_failed_gets_advice_that_helps():
    methods = {"m": lambda key, s: {"value": s["x"].mean(), "lost": jnp.nan * s["x"][0]}}
    with pytest.warns(sdmc.SdmcWarning) as said:
        run(methods, "jax", 5000, precision=0.05)
    assert "'lost' of 'm' failed in all 100 replications" in str(said[-1].message)
    assert "Raise replications" not in str(said[-1].message)


def test_workers_keep_to_the_cpu(monkeypatch):
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    methods = {"m": lambda rng, s: {"cpu": os.environ.get("JAX_PLATFORMS") == "cpu"}}
    assert set(run(methods).summary.estimate) == {1}


SIGNALLED = """
import signal, sys, time, sdmc
signal.signal(signal.SIGTERM, lambda *_: None)
def slow(rng, sample):
    time.sleep(0.15)
    return {"bias": sample}
options = {"replications": 24, "engine": "python", "out": sys.argv[1]}
study = sdmc.simulate(lambda rng: rng.normal(), {"a": slow, "b": slow}, {}, **options)
summary = study.summary
print(summary.failures.sum(), summary.replications.sum(), summary.estimate.round(9).nunique())
"""


@pytest.mark.parametrize("sent", [signal.SIGTERM, signal.SIGKILL])
def test_signals_to_a_job_and_its_workers_leave_no_failure(sent, tmp_path):
    command = [sys.executable, "-c", SIGNALLED, tmp_path]
    with subprocess.Popen(command, start_new_session=True) as job:
        while not chunks(tmp_path) and job.poll() is None:
            time.sleep(0.05)
        for _ in range(20 if sent == signal.SIGTERM else 1):
            if job.poll() is None:
                os.killpg(job.pid, sent)
                time.sleep(0.2)
    assert subprocess.check_output(command, text=True).split() == ["0", "48", "1"]


CELL = "grid.n=[64]", "grid.a0=[0.0,0.3]", "replications=60", "method.n_resamples=39"
RIVAL = """
from scipy import stats

def paired_t(rng, sample, alpha):
    p = stats.ttest_rel(sample.x, sample.y).pvalue
    return {"pvalue": p, "level": alpha, "first": sample.x[0]}
"""


def test_a_rival_joins_a_finished_experiment_without_its_tests_running_again(tmp_path):
    settings = *CELL, "method.alpha=0.1", "+report.size_adjusted.a0=0.0"
    paper = sdmc.run_experiment("lsw_power", *settings, out=tmp_path / "run")
    assert set(paper.summary.measure) == {"reject", "gain"}
    before = chunks(tmp_path / "run")
    (tmp_path / "my_tests.py").write_text(RIVAL)
    rival = "+rivals.t._target_=my_tests.paired_t"
    done = run_sdmc("experiment=lsw_power", *settings, rival, "out=run", cwd=tmp_path)
    assert "Reusing 120 of 240" in done.stdout
    assert "Size-adjusted power at the 10% level" in done.stdout
    assert stored_units(chunks(tmp_path / "run") - before) == {"t"}

    study = sdmc.load(tmp_path / "run")
    assert set(study.summary.query("measure == 'level'").estimate.round(9)) == {0.1}
    drawn = study.outcomes.query("a0 == 0.3 and measure == 'first'").value
    assert drawn.iloc[5] == pytest.approx(paper.replay(5, a0=0.3)[0].x[0], abs=1e-12)
    at_level = study.rejection_rates(0.1).set_index(["a0", "method"]).estimate
    recorded = study.summary.query("measure == 'reject'").set_index(["a0", "method"]).estimate
    assert at_level.to_dict() == recorded.to_dict()
    assert study.size_adjusted(a0=0.0).query("a0 == 0").estimate.round(9).eq(0.1).all()


@pytest.mark.parametrize(
    ("name", "cell", "dgp"),
    [
        ("monotonicity_k0", {"n": 40, "case": 3, "noise": "normal"}, "chetverikov"),
        ("affiliation_power_dgp1", {"n": 40, "rho": -0.8}, "affiliation_dgp1"),
        ("independence_normal", {"n": 40, "sigma": 0.5}, "correlated_normals"),
    ],
)
def test_each_papers_experiment_stores_pvalues_and_has_its_dgp_public(name, cell, dgp):
    def total(key, sample):
        return {"total": jax.tree.leaves(sample)[-1].sum() + sample[1].sum()}

    fewer = ["method.tests=[cf]"] * (dgp == "correlated_normals")
    options = {"grid": cell, "rivals": {"total": total}}
    study = sdmc.run_experiment(name, "replications=3", "method.n_resamples=19", *fewer, **options)
    assert "pvalue" not in set(study.summary.measure)
    assert set(study.rejection_rates().method) == set(study.summary.method) - {"total"}
    own = sdmc.simulate(getattr(sdmc.dgps, dgp), {"total": total}, cell, replications=3)
    np.testing.assert_allclose(own.outcomes.value, of(study, "total").value)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["lsw_powr"], "Did you mean 'lsw_power'"),
        (["lsw_power", "replicatons=2"], "Did you mean 'replications'"),
        (["lsw_power", "+report.tabel.digits=2"], "Did you mean 'table'"),
        (["lsw_power", "+report.figures.gain.pannels=[n]"], "Did you mean 'panels'"),
        (["lsw_power", "+report.size_adjusted=[0.0]"], "A null names values of axes"),
        (["lsw_power", "+report.size_adjusted.a=0"], "Did you mean 'a0'"),
        (["gaussian_power", "+rivals.a._target_=numpy.mean"], "draws no samples"),
    ],
)
def test_a_mistake_in_an_experiment_is_refused_before_it_runs(arguments, cause):
    with pytest.raises(sdmc.InputError, match=cause):
        sdmc.run_experiment(*arguments)
