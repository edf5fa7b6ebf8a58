"""Stored runs, loaded alone or together."""

import shutil

import jax
import pandas as pd
import pytest

import sdmc
from sdmc.cli.main import main
from tests.helpers import ROOT, run_sdmc

pytestmark = pytest.mark.slow

OWN = """
import jax
def generate(key, n, rule, shifts=()):
    return jax.random.normal(key, (n,)) + (">" in rule) + sum(shifts)
def analyse(key, sample):
    return {"mean": {"bias": sample.mean()}}
"""
CONFIG = """# @package _global_
dgp: {_target_: own.generate, rule: none, shifts: []}
method: {_target_: own.analyse}
replications: 4
grid: {n: [10]}
"""


def mean(key, sample):
    return {"bias": sample.mean()}


def run(out, methods=None, grid=None, replications=10, **options):
    def generate(key, n=3, m=1):
        return jax.random.normal(key, (n * m,))

    given = methods or {"mean": mean}, grid or {"n": [5]}
    return sdmc.simulate(generate, *given, replications=replications, out=out, **options)


@pytest.mark.parametrize(
    "fixture", sorted(ROOT.glob("tests/simulation/store/written_*")), ids=lambda p: p.name
)
@pytest.mark.filterwarnings("ignore:.*missing replications")
def test_a_released_store_loads_and_is_left_as_it_was(fixture, tmp_path):
    shutil.copytree(fixture / "store", tmp_path / "store")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    study, expected = sdmc.load(tmp_path), pd.read_csv(fixture / "summary.csv")
    columns = ["method", "measure", "estimate", "se", "replications", "failures", "published"]
    pd.testing.assert_frame_equal(study.summary[columns], expected[columns], check_dtype=False)
    assert study.table("latex").startswith(r"\begin{table}")
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.*")}


def test_runs_join_by_cell_method_and_seed_and_shared_outcomes_count_once(tmp_path):
    first = run(tmp_path / "a")
    pd.testing.assert_frame_equal(sdmc.load(tmp_path / "a").outcomes, first.outcomes)
    methods = {"mean": mean, "least": lambda key, sample: {"bias": sample.min()}}
    whole = run(tmp_path / "b", methods, {"n": [2, 5]}, replications=20)
    joined = sdmc.load(tmp_path / "a", tmp_path / "b")
    pd.testing.assert_frame_equal(joined.summary, whole.summary)
    assert len(joined.outcomes) == len(whole.outcomes)
    run(tmp_path / "c", seed=1)
    study = sdmc.load(tmp_path)
    assert study.summary[["seed", "n"]].values.tolist() == [[0, 2]] * 2 + [[0, 5]] * 2 + [[1, 5]]
    assert len(study.difference("mean", "least", "bias")) == 2
    with pytest.raises(sdmc.InputError, match="keeps no functions"):
        study.replay(0, n=5)


def test_runs_that_cannot_be_joined_say_why(tmp_path, capsys):
    run(tmp_path / "a")
    run(tmp_path / "b", grid={"m": [2]})
    run(tmp_path / "c", {"mean": lambda key, sample: {"bias": sample.sum()}})
    for other, cause in {"b": "axes: n in the first, and m in", "c": "'mean'.*code"}.items():
        with pytest.raises(sdmc.InputError, match=cause):
            sdmc.load(tmp_path / "a", tmp_path / other)
    for name, n in [("same cell", 5), ("another cell", 6)]:
        shifted = lambda key, n: 1 + jax.random.normal(key, (n,))  # noqa: E731
        sdmc.simulate(shifted, {"other": mean}, {"n": n}, replications=2, out=tmp_path / name)
        with pytest.raises(sdmc.InputError, match="their DGPs differ"):
            sdmc.load(tmp_path / "a", tmp_path / name)
    run(tmp_path / "d", seed=1)
    assert main(["report", *(str(tmp_path / n) for n in "ad"), "--out", str(tmp_path / "b")]) == 2
    assert "would be lost" in capsys.readouterr().err


def test_each_job_of_a_sweep_has_a_folder_and_the_parent_joins_them(tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "experiment/own.yaml").write_text(CONFIG)
    sweep = "dgp.rule='x<0','x>0',plain", f"dgp.shifts=[1],[{','.join(['0.0001'] * 50)}]"
    done = run_sdmc("-m", "--config-dir", ".", "experiment=own", *sweep, cwd=tmp_path)
    assert "The sweep is done" in done.stdout
    assert (tmp_path / "outputs/own/dgp.rule=plain,dgp.shifts=_1_/summary.csv").exists()
    assert main(["report", str(tmp_path / "outputs/own")]) == 0
    summary = pd.read_csv(tmp_path / "outputs/own/summary.csv")
    assert list(summary)[:3] == ["dgp.rule", "dgp.shifts", "n"]
    by_rule = summary.groupby("dgp.rule").estimate.agg(["size", "mean"])
    assert by_rule["size"].to_dict() == {"plain": 2, "x<0": 2, "x>0": 2}
    assert by_rule["mean"]["x>0"] - by_rule["mean"]["x<0"] == pytest.approx(1)
