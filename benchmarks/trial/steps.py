"""What each step measures. Each yields its findings as it makes them, in case it is stopped."""

import json
import os
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import sdmc
from benchmarks.gpu import hlo
from benchmarks.timing import seconds
from benchmarks.trial import dense, phases
from benchmarks.trial.supervision import ROOT, STARTED
from sdmc.cli import device_check
from sdmc.cli.main import main
from sdmc.compiler.forms import gpu_forms
from sdmc.compiler.machine import host_memory, usable_cores
from sdmc.simulation.devices import describe, device_memory, find_devices, on_cpu

Findings = Iterator[dict[str, Any]]

NO_CARD = "No GPU: its forms ran on the CPU at a small size, so no time here is a GPU's."
_NO_AUTOTUNING = "--xla_gpu_autotune_level=0 --xla_gpu_enable_triton_gemm=false"
_SMALL = {
    "lsw_power": ["grid.n=[256]", "grid.a0=[0.0,0.15]", "replications=40", "chunk=10"],
    "separable_bootstrap": ["replications=4", "method.n_resamples=19", "chunk=2"],
}


def has_card() -> bool:
    return not on_cpu(find_devices())


def machine(folder: Path) -> Findings:
    devices = find_devices()
    yield {
        "device": describe(devices) + ("" if has_card() else f". {NO_CARD}"),
        "card": has_card(),
        "versions": device_check.versions_of(devices),
        "cores": usable_cores(),
        "host_gib": round(host_memory() / 2**30),
        "device_gib": round(device_memory(devices) / 2**30),
    }
    yield {"gb_a_second": round(_bandwidth() / 1e9)}


def _bandwidth() -> float:
    """Return the bytes a second that the device reads and writes in a long, simple kernel."""
    values, add = jax.numpy.zeros(2**28 if has_card() else 2**24, "float32"), jax.jit(jax.lax.neg)
    times = [seconds(lambda: add(values).block_until_ready()) for _ in range(10)]
    return 2 * values.nbytes / min(times)


def experiment(name: str, *overrides: str, out: str, folder: Path) -> Findings:
    """Run the command itself. Each run has its own ``out``, or it would reuse the outcomes."""
    small = [] if has_card() else _SMALL[name]
    command = [f"experiment={name}", *overrides, *small]
    yield {"command": " ".join(["sdmc", *command])}
    with phases.watching() as spans:
        if main([*command, f"out={folder / out}"]):
            sys.exit(1)
    yield {"whole_command": round(time.time() - float(os.environ[STARTED]), 1)}
    yield {p: round(phases.seconds_in(spans[p]), 2) for p in ("tracing", "compiling", "computing")}
    ours, published = (
        pd.read_csv(p / "summary.csv") for p in (folder / out, ROOT / "results" / name)
    )
    keys = list(ours.columns[: ours.columns.get_loc("estimate")])
    both = ours.merge(published, on=keys, suffixes=("", "_results"))
    gap = (both.estimate - both.estimate_results).abs()
    error = both.se_results * np.sqrt(both.replications_results / both.replications)
    samples = int(ours.groupby(keys[:-2]).replications.max().sum())
    yield {
        "samples": samples,
        "microseconds_a_sample": round(1e6 * phases.seconds_in(spans["computing"]) / samples, 2),
        "failures": int(ours.failures.sum()),
        "largest_gap_from_results": float(gap.max()),
        "largest_gap_in_standard_errors": round(float((gap / error)[error > 0].max()), 2),
    }
    if name == "lsw_power" and out != "plain" and (folder / "plain/summary.csv").exists():
        yield _agreement(folder / "plain", folder / out)


def _agreement(first: Path, second: Path) -> dict[str, int]:
    """Compare two runs' decisions, replication by replication."""
    one, other = (sdmc.load(run).outcomes.query("measure == 'reject'") for run in (first, second))
    both = one.merge(other, on=[name for name in one.columns if name != "value"])
    return {
        "decisions": len(both),
        "unlike_the_first_run": int((both.value_x != both.value_y).sum()),
    }


def family(name: str, folder: Path) -> Findings:
    devices, (rows, replications) = find_devices(), (1000, 2000) if has_card() else (100, 20)
    run = device_check.timed_run(name, devices, replications, rows)
    program, batch = run.program, run.program.size.batch
    traffic = (
        sum(hlo.count(stage.run.as_text()).traffic for stage in program.executables[0]) / batch
    )
    computed = -(-replications // batch) * batch  # the last call is padded
    yield {
        "rows": rows,
        "samples_a_call": batch,
        "mib_a_sample": round(program.bytes_needed / batch / 2**20, 2),
        "microseconds_a_sample": round(1e6 * run.seconds / computed, 1),
        "least_microseconds": round(1e6 * traffic / _bandwidth(), 1),
    }
    with gpu_forms(False):
        reference = device_check.timed_run(name, find_devices("cpu"), 20, rows)
    first = {measure: values[:20] for measure, values in run.outcomes.items()}
    yield (found := device_check.compare(reference.outcomes, first))
    if not found["agrees"]:
        sys.exit("The device's outcomes differ from the CPU's.")


def host(folder: Path) -> Findings:
    """A tenth of the replications show the host's speed."""
    with gpu_forms(False):
        overrides = "device=cpu", "replications=1000"
        yield from experiment("lsw_power", *overrides, out="host", folder=folder)


def dense_formula(folder: Path) -> Findings:
    """The mean over lsw_power's three sizes is comparable with that experiment's time a sample."""
    sizes, batch, times = *(((256, 512, 1024), 200) if has_card() else ((256,), 4)), []

    def replication(key: jax.Array, n: int) -> jax.Array:
        sample_key, key = jax.random.split(key)
        return dense.pvalues(key, *jax.random.uniform(sample_key, (2, n)), 499)

    keys = jax.random.split(jax.random.key(0), batch)
    for n in sizes:
        run = jax.jit(jax.vmap(partial(replication, n=n)))
        times.append(min(seconds(lambda r=run: r(keys).block_until_ready()) for _ in range(4)))
    yield {"rows": sizes, "microseconds_a_sample": round(1e6 * np.mean(times) / batch, 2)}


def public_test(folder: Path) -> Findings:
    x, y = np.random.default_rng(0).normal(size=(2, 10_000 if has_card() else 150))
    for call in ("first_call", "second_call"):
        began, result = time.perf_counter(), sdmc.dominance_test(x, y, paired=True)
        yield {"rows": len(x), call: round(time.perf_counter() - began, 3), "pvalue": result.pvalue}


def _lsw_power(out: str, *overrides: str) -> Callable[..., Findings]:
    return partial(experiment, "lsw_power", *overrides, out=out)


# Each step's cache, which is empty for the first that names it, and its function.
STEPS: dict[str, tuple[str, Callable[..., Findings]]] = {
    "machine": ("other", machine),
    "lsw_power, empty cache": ("plain", _lsw_power("plain")),
    "lsw_power, cached": ("plain", _lsw_power("plain_again")),
    "lsw_power, fused, empty cache": ("fused", _lsw_power("fused", "fused=true")),
    "lsw_power, fused, cached": ("fused", _lsw_power("fused_again", "fused=true")),
    "lsw_power, no autotuning, empty cache": ("untuned", _lsw_power("untuned")),
    **{name: ("other", partial(family, name)) for name in device_check.FAMILIES},
    "lsw_power on the host": ("host", host),
    "dense formula": ("other", dense_formula),
    "dominance_test, empty cache": ("test", public_test),
    "dominance_test, cached": ("test", public_test),
    "separable_bootstrap": ("other", partial(experiment, "separable_bootstrap", out="separable")),
}


def run(name: str, findings: Path) -> None:
    (cache, step), folder = STEPS[name], findings.parent
    for inherited in ("JAX_COMPILATION_CACHE_DIR", "JAX_ENABLE_COMPILATION_CACHE"):
        os.environ.pop(inherited, None)
    jax.config.update("jax_compilation_cache_dir", None)
    os.environ["SDMC_CACHE"] = str(folder / "caches" / cache)
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # as the command does
    if cache == "untuned":
        os.environ["XLA_FLAGS"] = f"{os.getenv('XLA_FLAGS', '')} {_NO_AUTOTUNING}"
    with gpu_forms(not has_card()), findings.open("a") as file:
        for found in step(folder=folder):
            print(json.dumps(found), file=file, flush=True)


if __name__ == "__main__":
    run(sys.argv[1], Path(sys.argv[2]))
