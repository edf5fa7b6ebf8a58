import errno
import json
import os

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sdmc
from sdmc.cli.main import main
from sdmc.simulation.estimates import wilson_interval
from sdmc.simulation.store import files
from tests.helpers import assert_rate, rates

GRID = {"n": [20], "mu": [0.0, 0.5]}


def generate(key, n, mu):
    return mu + jax.random.normal(key, (n,))


def analyse(key, sample, mu):
    error, se = sample.mean() - mu, len(sample) ** -0.5
    measures = {"reject": sample.mean() > 1.645 * se, "bias": error, "rmse": error}
    return {"z": measures | {"coverage": jnp.abs(error) < 1.96 * se}}


def run(out=None, grid=GRID, replications=200, generate=generate, **options):
    return sdmc.simulate(generate, analyse, grid, replications=replications, out=out, **options)


def chunks(folder):
    return {path: path.read_bytes() for path in folder.glob("store/*/*.npz")}


def stored_outcomes(folder):
    return sum(np.prod(np.load(path)["values"].shape[:2]) for path in chunks(folder))


def test_summary_matches_theory_and_the_outcomes():
    result = run(replications=5000)
    columns = ["method", "measure", "estimate", "se", "lower", "upper", "replications", "failures"]
    assert list(result.summary) == ["n", "mu", *columns, "published"]
    for mu in GRID["mu"]:
        assert_rate(rates(result, "mu")[mu, "z"], stats.norm.sf(1.645 - mu * 20**0.5), 5000)
    first = result.summary.query("mu == 0").set_index("measure")
    errors = result.outcomes.query("mu == 0 and measure == 'bias'").value
    assert errors.is_unique
    assert first.loc["bias", ["estimate", "se"]].tolist() == pytest.approx(
        [errors.mean(), errors.sem()]
    )
    assert first.estimate["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert first.se["rmse"] == pytest.approx(20**-0.5 / np.sqrt(2 * 5000), rel=0.1)
    assert_rate(first.estimate["coverage"], 0.95, 5000)


@pytest.mark.parametrize("successes", [0, 3, 40])
def test_wilson_interval_equals_scipys(successes):
    expected = stats.binomtest(successes, 40).proportion_ci(method="wilson")
    assert wilson_interval(successes, 40) == pytest.approx(tuple(expected))


def test_cells_share_draws_and_a_replication_replays():
    result = run()
    errors = result.outcomes.query("measure == 'bias'").pivot(
        index="replication", columns="mu", values="value"
    )
    np.testing.assert_allclose(errors[0.0], errors[0.5], atol=1e-12)
    sample, outcome = result.replay(17, mu=0.5)
    assert sample.mean() - 0.5 == pytest.approx(errors[0.5][17]) == outcome["z"]["bias"]
    again, _ = sdmc.replay(generate, analyse, {"n": 20, "mu": 0.5}, replication=17)
    np.testing.assert_array_equal(again, sample)


def test_more_replications_and_a_wider_grid_reuse_the_store(tmp_path):
    run(tmp_path, {"n": [20], "mu": [0.5]}, 100)
    run(tmp_path, GRID, 100)
    grown = run(tmp_path, GRID, 200)
    assert stored_outcomes(tmp_path) == 400
    pd.testing.assert_frame_equal(grown.outcomes, run().outcomes)
    assert run(tmp_path, GRID, 50).summary.replications.eq(50).all()
    assert stored_outcomes(tmp_path) == 400


def test_changed_seed_or_code_neither_reuses_nor_destroys(tmp_path):
    def with_constants(last):
        offsets = np.r_[np.zeros(4999), last]  # large, so that a printer might elide it
        return lambda key, n, mu: generate(key, n, mu) + jnp.asarray(offsets).sum()

    first = run(tmp_path, generate=with_constants(0.0))
    before = chunks(tmp_path)
    for other in (
        run(tmp_path, generate=with_constants(1.0)),
        run(tmp_path, generate=with_constants(0.0), seed=1),
    ):
        assert not other.summary.estimate.equals(first.summary.estimate)
    run(tmp_path, generate=with_constants(0.0))
    assert stored_outcomes(tmp_path) == 3 * 400
    assert before.items() <= chunks(tmp_path).items()


def test_a_damaged_chunk_is_reported_and_recomputed(tmp_path, capsys):
    whole = run(tmp_path)
    path, content = next(iter(chunks(tmp_path).items()))
    path.write_bytes(content[:-300] + b"x" + content[-299:])
    assert main(["report", str(tmp_path)]) == 0
    printed = capsys.readouterr()
    assert "damaged" in printed.err
    assert "n=20, mu=0.5: 200 of 200 missing" in printed.out
    with pytest.warns(sdmc.SdmcWarning, match="damaged"):
        pd.testing.assert_frame_equal(run(tmp_path).summary, whole.summary)


def test_a_full_disk_is_explained_and_loses_nothing(tmp_path, monkeypatch):
    run(tmp_path)
    before, calls = chunks(tmp_path), iter([None])

    def fills_up(_):
        if next(calls, "full"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fills_up)
    with pytest.raises(OSError, match=r"No space left.*intact"):
        run(tmp_path, replications=300)
    assert chunks(tmp_path) == before
    assert not list(tmp_path.rglob("*.partial"))


def test_failures_are_counted_for_each_cell_and_method():
    def fragile(key, sample):
        return {
            "log": {"value": jnp.log(sample[0])},
            "flag": {"reject": True, "failed": sample[0] < 0},
        }

    with pytest.warns(sdmc.SdmcWarning, match="failed"):
        summary = sdmc.simulate(
            generate, fragile, {"n": [2], "mu": [0.0, 9.0]}, replications=100
        ).summary
    assert summary.failures[0] == summary.failures[1] > 30
    assert summary.failures[2:].tolist() == [0, 0]
    assert summary.estimate[1] == 1


def test_python_control_flow_on_a_float_and_an_axis_of_words():
    def branching(key, mu, kind):
        return generate(key, 4, 0) * (kind == "noisy") + (10 if mu > 0 else 0)

    result = sdmc.simulate(
        branching,
        lambda k, s: {"m": {"mean": s.mean()}},
        {"mu": [0.0, 1.0], "kind": ["=flat"]},
        replications=3,
    )
    assert result.summary.estimate.tolist() == [0, 10]


def test_batched_linear_algebra_does_not_deadlock():
    def solve(key, sample):
        matrix = jnp.eye(24) + jnp.outer(sample, sample)
        return {"m": {"det": jnp.linalg.cholesky(matrix)[0, 0] ** 2 - sample[0] ** 2}}

    result = sdmc.simulate(generate, solve, {"n": [24], "mu": [0.0]}, replications=20_000)
    assert result.summary.estimate[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"grid": GRID | {"nn": [1]}}, "Did you mean 'n'"),
        ({"grid": {"n": [5]}}, "value for 'mu'"),
        ({"grid": GRID | {"n": []}}, "empty"),
        ({"grid": GRID | {"n": [5, 5]}}, "repeats"),
        ({"grid": GRID | {"method": [1]}}, "cannot name an axis"),
        ({"replications": 0}, "replications"),
        ({"analyse": lambda key, sample: {"reject": True}}, "must return"),
        ({"analyse": lambda key, sample: {"m": {"all": sample[None]}}}, "one real number"),
        ({"analyse": lambda key, sample: {"m": {"v": np.median(sample)}}}, "cannot trace"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(sdmc.InputError, match=cause):
        sdmc.simulate(
            **{"generate": generate, "analyse": analyse, "grid": GRID, "replications": 2}
            | arguments
        )


def test_a_newer_format_is_refused_and_left_alone(tmp_path):
    manifest = tmp_path / "store" / "study.json"
    files.write_atomically(manifest, json.dumps({"format": files.FORMAT + 1}).encode())
    with pytest.raises(sdmc.InputError, match="Upgrade"):
        run(tmp_path)
    assert json.loads(manifest.read_text()) == {"format": files.FORMAT + 1}


@pytest.mark.parametrize("kind", [list, pd.DataFrame])
def test_a_list_of_cells_gives_those_cells_of_the_cross(kind, tmp_path):
    cells = [{"n": 20, "mu": 0.0}, {"n": 20, "mu": 0.5}, {"n": 5, "mu": 0.5}]
    some = run(tmp_path, kind(cells)).summary
    cross = run(grid={"n": [20, 5], "mu": [0.0, 0.5]}).summary
    pd.testing.assert_frame_equal(some, cross.query("n == 20 or mu == 0.5").reset_index(drop=True))
    assert main(["report", str(tmp_path)]) == 0
    assert len(pd.read_csv(tmp_path / "summary.csv")) == len(some)
    with pytest.raises(sdmc.InputError, match="listed twice"):
        run(grid=kind(cells * 2))


def test_listed_cells_are_reported_in_the_order_of_their_numbers():
    cells = [{"mu": 0.0, "n": [4, 9]}, {"mu": 0.5, "n": [2, 4, 6]}]
    summary = run(grid=cells, replications=2).summary
    assert summary.query("measure == 'bias'").n.tolist() == [4, 9, 2, 4, 6]
