"""A study is traced and compiled no more than it must be, and never gets a stale program."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import sdmc
from sdmc.compiler import cache
from sdmc.compiler.retracing import traced_once
from sdmc.simulation.jax_engine import program
from sdmc.simulation.study import Study
from tests.helpers import shipped_study


@pytest.fixture
def events():
    """The names of the steps that JAX takes: lowering, and compiling."""
    seen = []

    def listen(event, *_, **__):
        seen.extend(step for step in ("mlir_module", "backend_compile") if step in event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


def compiled_methods(monkeypatch):
    """Return a set that gains the name and the size of each method's program that is asked for."""
    names, compile = set(), program.Compiler.compile

    def noting(self, size, *others):
        names.add((self.name, size))
        return compile(self, size, *others)

    monkeypatch.setattr(program.MethodCompiler, "compile", noting)
    return names


def normals(key):
    return jax.random.normal(key, (2, 30))


def test_a_kernel_that_is_run_again_or_extended_is_not_lowered_again(events):
    def analyse(key, sample):
        return {
            "bd": sdmc.kernels.dominance(key, *sample, paired=True, method="bd", n_resamples=19)
        }

    first = sdmc.simulate(normals, analyse, {}, replications=4)
    assert list(first.summary.measure) == ["statistic", "pvalue", "reject"]
    events.clear()
    more = sdmc.simulate(normals, analyse, {}, replications=8).outcomes
    assert not events
    pd.testing.assert_frame_equal(more[more.replication < 4].reset_index(drop=True), first.outcomes)


@pytest.mark.parametrize("change", ["number", "array", "long array", "file", "callback"])
def test_no_change_in_a_users_function_is_missed(change, tmp_path):
    state = {"number": 0.0, "array": np.zeros(2), "long array": np.zeros(100_000)}
    (tmp_path / "file").write_text("0")

    def analyse(key, sample):
        shift = state["number"] + float((tmp_path / "file").read_text())
        for name in ("array", "long array"):
            shift += jnp.asarray(state[name])[(sample[0, 0] ** 2 >= 0).astype(int)]
        if change == "callback":
            shift += jax.pure_callback(late, sample[0, 0], vmap_method="sequential")
        return {"m": {"mean": sample.mean() + shift}}

    def late():
        return np.float64(state.get("callback", 0))

    def estimate():
        return sdmc.simulate(normals, analyse, {}, replications=3, out=tmp_path).summary.estimate[0]

    before = estimate()
    if change == "file":
        (tmp_path / "file").write_text("1")
    elif change.endswith("array"):
        state[change][1] = 1  # in place
    else:
        state[change] = 1.0
    assert estimate() == pytest.approx(before + 1)


def test_a_shipped_study_is_not_even_traced_in_a_later_process(monkeypatch):
    def study(*overrides):
        return shipped_study(
            "affiliation_law", *overrides, replications=3, n=20, threshold=0.0
        ).outcomes

    first = study()
    monkeypatch.setattr(cache, "_recent", {})
    monkeypatch.setattr(Study, "draw", None)
    pd.testing.assert_frame_equal(study(), first)
    with pytest.raises(TypeError, match="not callable"):
        study("dgp.rho=0.3")


def test_a_kernels_constants_are_known_by_value(float64):
    calls = []

    @traced_once
    def kernel(x, shift, power=1):
        calls.append(shift)
        return {"z": x**power + shift.sum(), "a": x}

    shift = np.zeros(2)

    def run(**options):
        return float(jax.jit(lambda x: kernel(x, shift, **options)["z"])(2.0))

    assert [run(), run(), len(calls)] == [2, 2, 1]
    shift[0] = 1
    assert [run(), run(power=2), len(calls)] == [3, 5, 3]
    assert type(calls[-1]) is np.ndarray


@pytest.mark.parametrize(
    ("name", "overrides", "axis", "others", "programs"),
    [
        ("affiliation_nulls", ["method.tests=[jpw]"], "design", {"n": 30}, 2),
        ("monotonicity_k0", ["method.tests=[is_sd]"], "noise", {"n": 30, "case": [1.0, 3.0]}, 1),
    ],
)
def test_samples_of_one_form_share_a_program_and_keep_their_own_outcomes(
    name, overrides, axis, others, programs, monkeypatch
):
    values = {
        "design": ["independent", "three_independent", "one_discrete"],
        "noise": ["normal", "uniform"],
    }[axis]

    def outcomes(chosen):
        options = [*overrides, "method.n_resamples=99"]
        return shipped_study(name, *options, replications=5, **others, **{axis: chosen}).outcomes

    names = compiled_methods(monkeypatch)
    together = outcomes(values)
    assert len(names) == programs
    last = together[together[axis] == values[-1]].reset_index(drop=True)
    np.testing.assert_allclose(last.value, outcomes(values[-1:]).value, rtol=1e-9)
    assert (last.value != together.value[: len(last)]).any()


def test_a_method_is_compiled_once_for_each_shape_and_setting(monkeypatch):
    def generate(key, n, case, rho):
        truth = {"a": 0.0, "b": 1.5, "c": -2.0}[case]
        return {
            "y": truth + (rho if case == "b" else 1) * jax.random.normal(key, (n,)),
            "true": truth,
        }

    def moment(key, sample, power):
        y, truth = sample.values()
        return {"value": jnp.mean((y - truth) ** power)}

    names = compiled_methods(monkeypatch)
    grid = {"n": [4, 5], "case": ["a", "b", "c"], "rho": [1.0, 2.0], "power": [1, 2]}
    study = sdmc.simulate(generate, {"m": moment}, grid, replications=3)
    assert len(names) == 4
    for row in study.outcomes.query("replication == 2 and n == 5").to_dict("records"):
        replayed = study.replay(2, **{name: row[name] for name in grid})[1]
        assert row["value"] == pytest.approx(replayed["m"]["value"])


def test_a_sample_may_be_any_object():
    class Sample:
        def __init__(self, x):
            self.x, self.shifted = x, lambda by: x + by

    def generate(key, mu):
        return Sample(mu.astype(float) + jax.random.normal(key, (3,)))

    study = sdmc.simulate(
        generate, {"m": lambda k, s: {"v": s.shifted(1)[0]}}, {"mu": [0.0, 2.0]}, replications=2
    )
    assert study.outcomes.value[3] == pytest.approx(np.asarray(study.replay(1, mu=2.0)[0].x)[0] + 1)


def test_a_global_that_a_loop_or_a_jitted_helper_reads_is_seen():
    state = {}
    helper = jax.jit(lambda x: x + state["shift"])

    def step(last, shock):
        return last, shock + state["shift"]

    def generate(key):
        return jax.lax.scan(step, 0.0, jax.random.normal(key, (3,)))[1]

    found = []
    for state["shift"] in (0.0, 5.0):
        methods = {"m": lambda key, x: {"v": helper(x[0])}}
        found.append(sdmc.simulate(generate, methods, {}, replications=2).summary.estimate[0])
    assert found[1] - found[0] == pytest.approx(10)


@pytest.mark.parametrize("source", [np.random, np.random.default_rng(0)])
def test_numpys_draws_are_never_frozen_into_a_program(source):
    def noisy(key, sample):
        return {"noise": 0 * sample[0, 0] + source.normal()}

    with pytest.raises(sdmc.InputError, match="draw just once"):
        sdmc.simulate(normals, lambda *given: {"m": noisy(*given)}, {}, replications=2)
    with pytest.raises(sdmc.InputError, match="numbers of generate"):
        sdmc.simulate(lambda key: normals(key) + source.normal(), {"m": noisy}, {}, replications=2)
    if source is np.random:
        assert sdmc.simulate(normals, {"m": noisy}, {}, replications=4).outcomes.value.is_unique
