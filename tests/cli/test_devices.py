"""Several devices, and jobs that must not land on the CPU unawares."""

import json
import os
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from sdmc import SdmcWarning
from sdmc.cli.device_check import compare
from sdmc.simulation.devices import device_memory
from tests.helpers import run_sdmc

TWO_DEVICES = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
SPY = """
import os, jax

def generate(key):
    return jax.random.normal(key)

def analyse(key, sample):
    cards = os.environ.get("CUDA_VISIBLE_DEVICES", "-1").replace(",", "") or -2
    only_cpu = jax.config.jax_platforms == "cpu"
    share = float(os.environ.get("XLA_PYTHON_CLIENT_MEM_FRACTION", 1))
    return {"job": {"drawn": sample, "cards": float(cards), "only_cpu": only_cpu, "share": share}}
"""
MOCK_SLURM = {
    "sbatch": '(sleep 2; SLURM_JOB_ID=1 bash "$1") >log 2>&1 & echo Submitted batch job 1',
    "srun": 'while [ ! -x "$1" ]; do shift; done; exec "$@"',
}
BROKEN_PLUGIN = "def initialize():\n    raise RuntimeError('the driver is too old')\n"


def without(*names):
    return {name: value for name, value in os.environ.items() if name not in names}


@pytest.fixture
def spy(tmp_path):
    """A study that records what its process may see."""
    (tmp_path / "experiment").mkdir()
    (tmp_path / "spy.py").write_text(SPY)
    (tmp_path / "experiment/spy.yaml").write_text(
        "# @package _global_\ndgp: {_target_: spy.generate}\nmethod: {_target_: spy.analyse}\n"
    )
    return ["--config-dir", tmp_path, "experiment=spy", "replications=2"]


def seen(folder, measure):
    return pd.read_csv(folder / "summary.csv").set_index("measure").estimate[measure]


@pytest.mark.slow
@pytest.mark.parametrize(
    "study",
    [
        ["experiment=lsw_power", "grid.n=[64]", "grid.a0=[0.1,0.4]"],
        ["experiment=monotonicity_models", "grid.n=[100]", "grid.model=[tied]"],
        ["experiment=affiliation_power_dgp1", "grid.n=[100]", "grid.rho=[-0.8]"],
        ["experiment=independence_normal", "grid.n=[100]", "method.tests=[cf]"],
    ],
    ids=lambda study: study[0],
)
def test_a_real_study_has_the_same_outcomes_on_one_device_and_two(study, tmp_path):
    common = [*study, "replications=40", "method.n_resamples=39"]
    run_sdmc(*common, "out=one", cwd=tmp_path)
    in_batches = run_sdmc(*common, "out=two", "chunk=3", cwd=tmp_path, env=TWO_DEVICES)
    assert "as 2 devices" in in_batches.stdout
    one, two = (pd.read_csv(tmp_path / out / "summary.csv") for out in ("one", "two"))
    assert one.estimate.between(0, 1, inclusive="neither").any()
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_a_cpu_job_leaves_the_cards_to_the_next_job_of_its_sweep(spy, tmp_path):
    run_sdmc("-m", *spy, "device=cpu,auto", cwd=tmp_path, env=without("JAX_PLATFORMS"))
    assert seen(tmp_path / "outputs/spy/device=auto", "only_cpu") == 0


@pytest.mark.parametrize(
    ("at_launch", "asked", "expected"), [(None, "null", -1), ("3,5", "null", 35), ("3,5", 0, -2)]
)
@pytest.mark.slow
def test_local_jobs_see_the_cards_that_the_launch_saw(at_launch, asked, expected, spy, tmp_path):
    cards = {"CUDA_VISIBLE_DEVICES": at_launch} if at_launch else {}
    launcher = ["hydra/launcher=submitit_local", f"hydra.launcher.gpus_per_node={asked}"]
    run_sdmc("-m", *spy, *launcher, cwd=tmp_path, env=without("CUDA_VISIBLE_DEVICES") | cards)
    assert seen(tmp_path / "outputs/spy", "cards") == expected


@pytest.mark.slow
def test_local_jobs_divide_a_cards_memory(spy, tmp_path):
    run_sdmc("-m", *spy, "hydra/launcher=submitit_local", "seed=1,2,3", cwd=tmp_path)
    assert seen(tmp_path / "outputs/spy/seed=2", "share") == 0.25


def test_a_card_that_hides_its_memory_gets_a_warning():
    card = SimpleNamespace(platform="gpu", memory_stats=lambda: None)
    with pytest.warns(SdmcWarning, match="does not report its memory"):
        assert device_memory([card]) == 2**33


def test_a_job_of_slurm_gpu_refuses_to_run_without_a_gpu(spy, tmp_path):
    node = with_mock_slurm(tmp_path)
    run = run_sdmc("-m", *spy, "hydra/launcher=slurm_gpu", cwd=tmp_path, env=node)
    assert run.returncode == 2
    assert "A GPU is required" in run.stderr
    log = (tmp_path / "log").read_text()
    assert "A GPU is required" in log
    assert "success" not in log


def test_a_slurm_launcher_without_slurm_says_so(spy, tmp_path):
    no_slurm = os.environ | {"PATH": str(tmp_path)}
    run = run_sdmc("-m", *spy, "hydra/launcher=slurm_cpu", cwd=tmp_path, env=no_slurm)
    assert run.returncode == 2
    assert "needs Slurm" in run.stderr


def test_auto_says_that_an_installed_cuda_plugin_failed(spy, tmp_path):
    (tmp_path / "broken_cuda.py").write_text(BROKEN_PLUGIN)
    about = tmp_path / "broken_cuda-1.dist-info"
    about.mkdir()
    (about / "METADATA").write_text("Name: broken-cuda\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[jax_plugins]\ncuda = broken_cuda\n")
    run = run_sdmc(*spy, cwd=tmp_path, env=without("JAX_PLATFORMS", "CUDA_VISIBLE_DEVICES"))
    assert run.returncode == 0
    assert "runs on the CPU" in run.stderr
    assert "the driver is too old" in run.stderr
    assert "Traceback" not in run.stderr


@pytest.mark.slow
def test_check_device_finds_the_gpu_forms_equal_to_the_cpus(tmp_path):
    run = run_sdmc("check-device", "--device", "cpu", "--json", cwd=tmp_path)
    record = json.loads(run.stdout)
    assert record["agrees"]
    assert len(record["families"]) == 5
    assert "jaxlib" in record["versions"]


@pytest.mark.parametrize(
    ("measure", "error"), [("statistic", 1e-3), ("pvalue", 0.02), ("pvalue", np.nan)]
)
def test_check_device_sees_a_difference(measure, error):
    right = {name: np.ones((3, 1)) for name in ("statistic", "pvalue", "reject")}
    assert compare(right, right)["agrees"]
    wrong = compare(right, right | {measure: right[measure] + [[0], [error], [0]]})
    assert (wrong["agrees"], wrong["agreeing"]) == (False, 2)


def with_mock_slurm(folder, **scripts):
    for name, script in (MOCK_SLURM | scripts).items():
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)
    return os.environ | {"JAX_PLATFORMS": "cpu", "PATH": f"{folder}:{os.environ['PATH']}"}


def test_a_refusal_of_sbatch_is_one_line(spy, tmp_path):
    refusing = 'cp "$1" asked; echo "sbatch: error: invalid partition" >&2; exit 1'
    node = with_mock_slurm(tmp_path, sbatch=refusing)
    run = run_sdmc("-m", *spy, "hydra/launcher=slurm_cpu", cwd=tmp_path, env=node)
    assert run.returncode == 1
    (said,) = [line for line in run.stderr.splitlines() if not line.startswith("sbatch")]
    assert "the same command resumes" in said
    assert "invalid partition" in run.stderr
    assert "export SRUN_CPUS_PER_TASK=4" in (tmp_path / "asked").read_text()


@pytest.mark.slow
def test_a_job_that_is_cut_off_is_one_line(spy, tmp_path):
    (tmp_path / "spy.py").write_text(f"{SPY}\nos.kill(os.getpid(), 9)")
    run = run_sdmc("-m", *spy, "hydra/launcher=submitit_local", cwd=tmp_path)
    (said,) = run.stderr.splitlines()
    assert "the same command resumes" in said


@pytest.mark.parametrize("platforms", ["cuda", "gpu,cpu"])
@pytest.mark.parametrize("command", ["experiment=lsw_power", "independence a.csv --x a --w b"])
def test_a_platform_that_is_absent_is_named(platforms, command, tmp_path):
    pd.DataFrame({"a": range(30), "b": range(30)}).to_csv(tmp_path / "a.csv")
    run = run_sdmc(*command.split(), cwd=tmp_path, env=os.environ | {"JAX_PLATFORMS": platforms})
    if run.returncode:  # or else this machine has a card
        (said,) = run.stderr.splitlines()
        assert f"JAX_PLATFORMS={platforms}" in said
