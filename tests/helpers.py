import io
import subprocess
import sys
from pathlib import Path

import hydra
import jax
import numpy as np
from hydra.utils import instantiate

import sdmc
from sdmc.cli.settings import HYDRA_DEFAULTS
from sdmc.compiler.programs import known_options

ROOT = Path(__file__).resolve().parents[1]


def quick_jit(function, **options):
    """Compile without optimising: for tiny inputs, compiling is all the cost."""
    unoptimised = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
    return jax.jit(function, compiler_options=known_options(tuple(unoptimised.items())), **options)


def assert_rate(rate, expected, replications, expected_replications=np.inf, errors=3.5):
    """Allow ``errors`` Monte Carlo standard errors of the difference."""
    mean = np.clip((rate + expected) / 2, 1 / replications, 1 - 1 / replications)
    se = np.sqrt(mean * (1 - mean) * (1 / replications + 1 / expected_replications))
    assert abs(rate - expected) <= errors * se, f"{rate} against {expected}, s.e. {se:.4f}"


def rates(result, *keys, measure="reject", failures=0):
    summary = result.summary[result.summary.measure == measure]
    assert summary.failures.max() <= failures
    return summary.set_index([*keys, "method"]).estimate.to_dict()


def draws_without_error(result):
    figure = result.plot()
    figure.savefig(io.BytesIO(), format="png")
    return figure


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def run_sdmc(*arguments, cwd, **options):
    command = [sys.executable, "-m", "sdmc", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=400, **options)


def shipped_study(name, *overrides, replications, seed=0, **cell):
    """Run one of the shipped experiments, on the cells that ``cell`` gives."""
    with hydra.initialize_config_dir(str(ROOT / "conf"), **HYDRA_DEFAULTS):
        config = hydra.compose("config", [f"experiment={name}", *overrides])
    functions = [instantiate(config[g], _partial_=True, _convert_="all") for g in ("dgp", "method")]
    return sdmc.simulate(*functions, cell, replications=replications, seed=seed)


def assert_at_most(rate, bound, replications, errors=3):
    """Allow ``errors`` Monte Carlo standard errors of a rate that is at the bound."""
    assert rate <= bound + errors * np.sqrt(bound * (1 - bound) / replications)
