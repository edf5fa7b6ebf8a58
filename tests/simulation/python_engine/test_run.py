import importlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sdmc
from sdmc.cli.main import main
from sdmc.simulation.python_engine import run as python_engine
from sdmc.simulation.python_engine.shipping import ship
from sdmc.simulation.python_engine.worker import Job
from tests.helpers import assert_rate, rates

GRID = {"n": [20], "shift": [0.0, 0.5]}
STUDY = """
from scipy import stats

def generate(rng, n, shift):
    return rng.normal(shift, size=n)

def analyse(rng, sample):
    p = stats.ttest_1samp(sample, 0).pvalue
    return {"t": {"reject": p <= 0.05, "pvalue": p}}
"""
CONFIG = """# @package _global_
engine: python
dgp: {_target_: t_study.generate}
method: {_target_: t_study.analyse}
replications: 1000
grid: {n: [20], shift: [0.0, 0.5]}
"""


def generate(rng, n, shift):
    return rng.normal(shift, size=n)


def mean(rng, sample):
    return {"mean": {"value": sample.mean()}}


def run(generate=generate, analyse=mean, grid=GRID, replications=60, **options):
    return sdmc.simulate(
        generate, analyse, grid, replications=replications, engine="python", **options
    )


@pytest.mark.slow
def test_scipys_t_test_has_its_exact_power_however_the_study_is_run(tmp_path, monkeypatch):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/t.yaml").write_text(CONFIG)
    (tmp_path / "t_study.py").write_text(STUDY)
    monkeypatch.chdir(tmp_path)
    command = [sys.executable, "-m", "sdmc", "--config-dir", ".", "experiment=t"]

    def summary(out, *more):
        done = subprocess.run(
            [*command, f"out={out}", *more], capture_output=True, text=True, check=True
        )
        return done.stdout, None if more else pd.read_csv(f"{out}/summary.csv")

    killed = subprocess.Popen(
        [*command, "out=killed"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )
    while not list(Path("killed").glob("store/*/*.npz")) and killed.poll() is None:
        time.sleep(0.05)
    killed.kill()
    killed.communicate(timeout=60)  # it ends only once the workers have gone too
    said, resumed = summary("killed")
    assert "Reusing" in said
    for shard in (0, 1):
        summary("parts", "shards=2", f"shard={shard}")
    said, merged = summary("parts")
    assert "Reusing 2,000 of 2,000" in said
    assert Path("parts/figure.png").exists()

    monkeypatch.setattr(python_engine, "usable_cores", lambda: 1)
    exec(STUDY, functions := {})
    one_core = run(functions["generate"], functions["analyse"], replications=1000)
    for other in (resumed, merged):
        pd.testing.assert_frame_equal(other, one_core.summary, rtol=1e-10, check_dtype=False)
    critical, found = stats.t.ppf(0.975, 19), rates(one_core, "shift")
    assert_rate(found[0.0, "t"], 0.05, 1000)
    assert_rate(found[0.5, "t"], stats.nct.sf(critical, 19, 0.5 * 20**0.5), 1000)


def test_cells_share_draws_a_replication_replays_and_the_store_is_reused(tmp_path):
    first = run(replications=30, out=tmp_path)
    result = run(out=tmp_path)
    assert sum(len(np.load(path)["replications"]) for path in tmp_path.glob("store/*/*.npz")) == 120
    means = result.outcomes.pivot(index="replication", columns="shift", values="value")
    np.testing.assert_allclose(means[0.5] - means[0.0], 0.5)
    assert means[0.0].is_unique
    state = np.random.get_state()[1].copy()
    assert first.replay(17, shift=0.5)[0].mean() == means[0.5][17]
    np.testing.assert_array_equal(np.random.get_state()[1], state)
    assert result.errors.empty


def test_errors_are_kept_and_a_hopeless_cell_stops_early(tmp_path, capsys):
    def fragile(rng, sample, shift):
        if shift or sample[0] > 1:
            raise ValueError("=no luck")
        return {"a": {"reject": sample[1] > 0}} | ({"b": {"value": 1.5}} if sample[2] > 0 else {})

    with pytest.warns(sdmc.SdmcWarning) as said:
        result = run(analyse=fragile, replications=300, out=tmp_path)
    assert "first 50 replications" in str(said[0].message)
    assert "ValueError: =no luck (in fragile" in str(said[0].message)
    summary, errors = result.summary.set_index(["shift", "method"]), result.errors
    assert summary.replications.to_dict() == {
        (0, "a"): 300,
        (0, "b"): 300,
        (0.5, "a"): 50,
        (0.5, "b"): 50,
    }
    assert summary.failures[0, "a"] == (errors["shift"] == 0).sum() < summary.failures[0, "b"]
    assert_rate(summary.failures[0, "a"] / 300, stats.norm.sf(1), 300)
    with pytest.raises(ValueError, match="no luck"):
        result.replay(int(errors.replication[0]), shift=0.0)
    assert main(["report", str(tmp_path)]) == 0
    assert len(pd.read_csv(tmp_path / "errors.csv")) == len(errors)
    with pytest.raises(sdmc.InputError, match=r"No replication succeeded.*no luck"):
        run(analyse=fragile, grid={"n": [20], "shift": [1.0]})


def test_a_dying_worker_costs_only_the_replication_that_kills_it(tmp_path):
    whole = run().outcomes.query("shift == 0").value
    once = str(tmp_path / "died once")

    def deadly(rng, sample):
        unlucky = sample.mean() == whole[20] and not os.path.exists(once)
        if unlucky:
            Path(once).touch()
        if unlucky or sample.mean() == whole[41]:
            os.kill(os.getpid(), signal.SIGKILL)
        return mean(rng, sample)

    whole = whole.tolist()
    with pytest.warns(sdmc.SdmcWarning, match="worker died"):
        result = run(analyse=deadly, grid={"n": [20], "shift": [0.0]})
    assert result.errors.replication.tolist() == [41]
    assert result.outcomes.value.dropna().tolist() == whole[:41] + whole[42:]


def test_global_generators_are_seeded_and_a_private_one_is_refused():
    law, private = stats.norm(), np.random.default_rng(0)
    result = run(lambda rng: law.rvs(5), grid={})
    assert result.outcomes.value.is_unique
    assert result.replay(3)[0].mean() == result.outcomes.value[3]
    with pytest.raises(sdmc.InputError, match="a generator of its own"):
        run(lambda rng: private.normal(size=5), grid={})
    with pytest.raises(sdmc.InputError, match="one real number"):
        run(analyse=lambda rng, sample: {"a": {"b": sample[None]}})


MODULE = """
import dataclasses, functools
import numpy as np, pandas as pd
from scipy import stats
import own_helper

TABLE = pd.DataFrame({"a": [1.0, 2.0], "b": ["p", "q"]})
NAMES = {"x", "y", "z"}
UNUSED = 1

@dataclasses.dataclass
class Model:
    scale: float = 3.0

    @property
    def twice(self):
        return 2 * self.scale

@functools.cache
def cached(n):
    return n + 4

def outer(offset):
    def generate(rng, n=5):
        import own_late
        return [TABLE.a.sum() + offset + Model().twice + cached(n) + own_helper.f() for _ in NAMES]
    return generate

generate = outer(6)

def analyse(rng, sample):
    return {"m": {"v": stats.norm.cdf(sample[0])}}
"""
EDITS = {
    "1.0, 2.0": "1.0, 2.5",
    '"z"': '"w"',
    "3.0": "3.5",
    "2 * self": "7 * self",
    "n + 4": "n - 4",
    "n=5": "n=6",
    "outer(6)": "outer(8)",
    "norm.cdf": "norm.sf",
    "return 10": "return 11",
    "LATE = 1": "LATE = 2",
}


def test_every_kind_of_edit_changes_the_digest_and_a_comment_does_not(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    files = {
        "own_study": MODULE,
        "own_helper": "def f():\n    return 10\n",
        "own_late": "LATE = 1\n",
    }

    def digest(old="", new=""):
        for name, text in files.items():
            (tmp_path / f"{name}.py").write_text(text.replace(old, new))
            monkeypatch.delitem(sys.modules, name, raising=False)
        importlib.invalidate_caches()
        module = importlib.import_module("own_study")
        return ship(Job(module.generate, module.analyse, (), (), 0)).digests[0]

    base = digest()
    assert len({base, *(digest(old, new) for old, new in EDITS.items())}) == 1 + len(EDITS)
    assert digest("def f():", "def g():\n    pass\ndef f():") == base
    assert digest("LATE = 1", "LATE = 1\ndef unrelated():\n    pass") == base
    assert digest("UNUSED = 1", "# a remark\n\nUNUSED = 2") == base
    program = (
        "import own_study as m; from sdmc.simulation.python_engine.shipping import Job, ship;"
        "print(ship(Job(m.generate, m.analyse, (), (), 0)).digests[0])"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True).strip()
        == base
    )
