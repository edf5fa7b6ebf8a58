"""The study commands, as a user runs them."""

import json
import os
import random
import shutil
import signal
import subprocess
import sys
import sysconfig
import time

import hydra
import pandas as pd
import pytest
from omegaconf import OmegaConf

from sdmc.cli.catalogue import experiment_files, published_figures
from sdmc.cli.experiment import read_experiment
from sdmc.cli.moved import update_targets
from sdmc.cli.settings import HYDRA_DEFAULTS
from tests.helpers import ROOT, run_sdmc

OWN_CODE = """
import jax

def generate(key, n, mu):
    return mu + jax.random.normal(key, (n,))

def analyse(key, sample):
    return {"z": {"reject": sample.sum() > 1.645 * len(sample) ** 0.5}}
"""
RELEASED_CONFIG = """# @package _global_
exact: true
dgp: {_target_: sdmc.dominance.gaussian.gaussian_means, rho: 0.5, mu: [-0.1, 0], drift: [0, 2]}
method: {_target_: sdmc.dominance.gaussian.powers, alpha: 0.05, deficiency: false}
grid: {n: [100]}
"""
OWN_CONFIG = """# @package _global_
dgp: {_target_: own.generate}
method: {_target_: own.analyse}
replications: 1500
grid: {n: [20000], mu: [0.0, 0.01]}
"""


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    """A study that compiles at once and runs for a few seconds, and its rejection counts."""
    folder = tmp_path_factory.mktemp("own")
    (folder / "experiment").mkdir()
    (folder / "own.py").write_text(OWN_CODE)
    (folder / "experiment/z.yaml").write_text(OWN_CONFIG)
    command = ["--config-dir", folder, "experiment=z"]
    assert run_sdmc(*command, cwd=folder).returncode == 0
    return command, counts(folder / "outputs/z")


def counts(folder):
    summary = pd.read_csv(folder / "summary.csv")
    return (summary.estimate * summary.replications).round().tolist()


@pytest.mark.slow
def test_a_run_killed_at_random_moments_resumes_to_the_same_counts(own, tmp_path):
    command, expected = own
    arguments, moments = [*map(str, command), "out=run", "chunk=7"], random.Random(0)
    for _ in range(2):
        stored = len(list(tmp_path.glob("run/store/*/*.npz")))
        with subprocess.Popen([sys.executable, "-m", "sdmc", *arguments], cwd=tmp_path) as process:
            while (
                process.poll() is None and len(list(tmp_path.glob("run/store/*/*.npz"))) == stored
            ):
                time.sleep(0.02)
            time.sleep(moments.uniform(0, 0.3))
            process.send_signal(signal.SIGKILL)
    assert "Reusing" in run_sdmc(*arguments, cwd=tmp_path).stdout
    assert counts(tmp_path / "run") == expected


@pytest.mark.slow
def test_four_devices_give_the_same_counts(own, tmp_path):
    command, expected = own
    run = run_sdmc(*command, "out=run", cwd=tmp_path, env=os.environ | {"JAX_NUM_CPU_DEVICES": "4"})
    assert "as 4 devices" in run.stdout
    assert counts(tmp_path / "run") == expected


@pytest.mark.slow
def test_a_sweep_keeps_its_jobs_apart_and_a_replication_replays(own, tmp_path):
    run_sdmc("-m", *own[0], "replications=5", "seed=1,2", cwd=tmp_path)
    for seed in (1, 2):
        assert (
            json.loads((tmp_path / f"outputs/z/seed={seed}/run.json").read_text())["config"]["seed"]
            == seed
        )
    assert '"reject"' in run_sdmc(*own[0], "replay=3", "grid.mu=[0.0]", cwd=tmp_path).stdout
    assert (tmp_path / "outputs/z/replay_3.npz").exists()


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The wheel, installed where it hides the clone."""
    folder = tmp_path_factory.mktemp("installed")
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run(
        [*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", folder, ROOT], check=True
    )
    subprocess.run(
        [*pip, "install", "--no-deps", "--target", folder / "site", *folder.glob("*.whl")],
        check=True,
    )
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(folder / "site"), sysconfig.get_path("purelib")])
    }
    where = [sys.executable, "-c", "from sdmc.cli.catalogue import shipped; print(shipped('conf'))"]
    assert str(folder) in subprocess.check_output(where, cwd=folder, env=environment, text=True)
    return environment


@pytest.mark.slow
def test_a_paper_is_reproduced_from_the_wheel_though_some_experiments_fail(installed, tmp_path):
    # Only DGP1 and the size have the axis rho.
    settings = "--quick", "replications=9", "grid.n=[300]", "grid.rho=[-0.6]", "--out", "a, [b]'s"
    run = run_sdmc("reproduce", "affiliation", *settings, cwd=tmp_path, env=installed)
    assert run.returncode == 1
    assert "of 1 published number agree with small cubes. 2 experiments failed." in run.stdout
    page = (tmp_path / "a, [b]'s/index.html").read_text(encoding="utf-8")
    assert "(.115)" in page
    assert "9 replications" in page
    assert (tmp_path / "a, [b]'s/affiliation_size/figure2.pdf").exists()


@pytest.mark.slow
def test_the_main_command_runs_from_the_wheel(installed, tmp_path):
    grid = ["grid.n=[256]", "grid.a0=[0.15]"]
    run = run_sdmc("experiment=lsw_power", "replications=20", *grid, cwd=tmp_path, env=installed)
    assert "Device: " in run.stdout
    assert "LSW tilted" in run.stdout
    out = tmp_path / "outputs/lsw_power"
    assert {"table.md", "table.tex", "figure7.png", "figure7.pdf", "run.json"} < {
        p.name for p in out.iterdir()
    }
    assert pd.read_csv(out / "summary.csv").published.dropna().tolist() == [0.1, 0.21, 0.21]


@pytest.mark.slow
def test_shards_launched_by_submitit_from_the_wheel_merge_to_the_same_counts(
    own, installed, tmp_path
):
    command, expected = own
    sweep = ["-m", *command, "shards=2", "shard=range(2)", "hydra/launcher=submitit_local"]
    launched = run_sdmc(*sweep, cwd=tmp_path, env=installed)
    assert launched.returncode == 0, launched.stderr
    assert "Reusing 3,000 of 3,000" in run_sdmc(*command, cwd=tmp_path, env=installed).stdout
    assert counts(tmp_path / "outputs/z") == expected


@pytest.mark.slow
def test_the_custom_example_runs(tmp_path):
    example = ["--config-dir", ROOT / "experiments/custom", "experiment=heavy_tails"]
    assert run_sdmc(*example, "replications=50", "chunk=1", cwd=tmp_path).returncode == 0
    summary = pd.read_csv(tmp_path / "outputs/heavy_tails/summary.csv")
    assert summary.query("method == 'dominance'").estimate.is_monotonic_increasing


def test_a_study_by_quadrature_has_the_same_outputs(tmp_path):
    run_sdmc("experiment=gaussian_power", "grid.n=[100,1000]", "out=.", cwd=tmp_path)
    summary = pd.read_csv(tmp_path / "summary.csv").query("measure == 'reject'")
    assert summary.estimate.round(4).tolist() == [0.5456, 0.5790, 0.6146, 0.6347]
    assert (tmp_path / "figure4.pdf").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["experiment=lsw_powr"], "Did you mean 'lsw_power'"),
        (["lsw_power"], "Did you mean 'experiment=lsw_power'"),
        (["experiment=lsw_power", "replicatons=3"], "Did you mean 'replications'"),
        (["experiment=lsw_power", "alpha=0.1"], "Did you mean 'method.alpha'"),
        (["experiment=lsw_power", "grid.n=[1,"], "Cannot read"),
        (["experiment=lsw_power", "method.alpha=2"], "alpha must"),
        (["experiment=lsw_power", "shards=2", "shard=2"], "from 0 to 1"),
        (["-m", "experiment=lsw_power", "--cfg", "job"], "cannot go with --cfg"),
        (["replications=3"], "experiment=NAME"),
        (["report", "."], "holds no study"),
    ],
)
def test_mistakes_get_a_message(arguments, message, tmp_path):
    run = run_sdmc(*arguments, cwd=tmp_path)
    assert run.returncode == 2
    assert message in run.stderr
    assert not list(tmp_path.iterdir())


def test_asking_for_an_absent_gpu_says_how_to_install(tmp_path):
    run = run_sdmc(
        "experiment=lsw_power",
        "device=gpu",
        cwd=tmp_path,
        env=os.environ | {"JAX_PLATFORMS": "cpu"},
    )
    assert run.returncode == 2
    assert "[cuda]" in run.stderr


@pytest.mark.parametrize("name", experiment_files([]))
def test_every_experiment_is_well_formed_and_covers_its_published_cells(name):
    with hydra.initialize_config_dir(str(ROOT / "conf"), **HYDRA_DEFAULTS):
        config = hydra.compose("config", [f"experiment={name}", f"name={name}"])
    study = read_experiment(config, []).units[0]
    for row in published_figures(name):
        assert {axis: row[axis] for axis in study.grid} in study.cells


@pytest.mark.parametrize(("launcher", "gres"), [("slurm_cpu", None), ("slurm_gpu", "gpu:1")])
def test_slurm_configs_compose(launcher, gres):
    with hydra.initialize_config_dir(str(ROOT / "conf"), **HYDRA_DEFAULTS):
        config = hydra.compose("config", [f"hydra/launcher={launcher}"], return_hydra_config=True)
    assert config.hydra.launcher._target_.endswith("SlurmLauncher")
    assert config.hydra.launcher.gres == gres


def test_every_target_of_a_released_config_still_loads():
    targets = (ROOT / "tests/cli/released_targets.txt").read_text().split()
    config = OmegaConf.create({"figures": [{"data": {"_target_": name}} for name in targets]})
    update_targets(config)
    for old, node in zip(targets, config.figures, strict=True):
        assert hydra.utils.get_method(node.data._target_).__name__ == old.rpartition(".")[2]


def test_a_users_copy_of_a_released_config_runs(tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_text(RELEASED_CONFIG)
    run = run_sdmc("--config-dir", ".", "experiment=mine", cwd=tmp_path)
    assert "0.5456" in run.stdout


@pytest.mark.slow
def test_a_truncated_entry_of_the_compilation_cache_is_replaced(tmp_path):
    settings = {
        "SDMC_CACHE": str(tmp_path / "c"),
        "JAX_NUM_CPU_DEVICES": "2",  # JAX's own cache serves several devices
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }

    def entries_after(out):
        study = "experiment=affiliation_law", "grid.n=[20]", "replications=2", f"out={out}"
        done = run_sdmc(*study, cwd=tmp_path, env=os.environ | settings)
        assert done.returncode == 0
        assert "persistent" not in done.stderr
        return sorted(tmp_path.glob("c/**/*-cache"), key=lambda path: path.stat().st_size)

    entry = entries_after("first")[-1]
    entry.write_bytes(entry.read_bytes()[:100])
    shutil.rmtree(tmp_path / "c/programs")
    assert entry in entries_after("second")
    assert entry.stat().st_size > 100
