"""Time whole commands, from the start of Python to its end, with their peak memory."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.tables import heading, row

_AGAIN = """
import time, jax, sdmc
def generate(key, n, shift):
    x, y = jax.random.normal(key, (2, n))
    return x, y + shift
def analyse(key, sample):
    return {"lsw": sdmc.kernels.dominance(key, *sample, paired=True, n_resamples=199)}
for replications in (100, 100, 200):
    start = time.perf_counter()
    sdmc.simulate(generate, analyse, {"n": [200], "shift": [0.0, 0.1]}, replications=replications)
    print(time.perf_counter() - start)
"""
_GRIDS = str(Path(__file__).with_name("grids.py"))
_COLD, _CACHED = {"empty cache": "a"}, {"empty cache": "a", "full cache": "b"}
# Each job's runs share a cache, which starts empty. Those that name one folder share a store too.
SECTIONS = {
    "commands": {
        "experiment=lsw_power replications=200": _CACHED | {"all stored": "b"},
        "experiment=monotonicity_k0 replications=4": _CACHED,
        "simulate": {},
    },
    "grids": {"wide": _CACHED, "whole bandwidths": _COLD, "float bandwidths": _COLD},
    "reproduce": {"reproduce --quick": _CACHED},
    "lsw_power": {"experiment=lsw_power": _COLD},
    "full-size": {
        f"experiment={name}": _COLD for name in ("monotonicity_k0", "independence_normal")
    },
}


def _run(arguments: list[str], tree: Path, folder: str) -> tuple[float, float, str]:
    """Return the seconds, the peak in GiB, and what was printed."""
    cache = {"SDMC_CACHE": f"{folder}/cache", "JAX_ENABLE_COMPILATION_CACHE": "true"}
    start, environment = time.perf_counter(), os.environ | cache | {"PYTHONPATH": str(tree)}
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    command = [sys.executable, "-P", *arguments]
    with subprocess.Popen(command, cwd=folder, env=environment, text=True, **streams) as child:
        printed = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{' '.join(arguments)} failed in {tree}.")
    return time.perf_counter() - start, usage.ru_maxrss / 2**20, printed


def _times(job: str, runs: dict[str, str], tree: Path) -> Iterator[tuple[str, float, float]]:
    with tempfile.TemporaryDirectory() as folder:
        if job == "simulate":
            _, peak, printed = _run(["-c", _AGAIN], tree, folder)
            for case, seconds in zip(
                ("first", "again", "twice as long"), printed.split(), strict=True
            ):
                yield case, float(seconds), peak
        for case, out in runs.items():
            where = f"--out={out}" if job.startswith("reproduce") else f"out={out}"
            is_grid = job in SECTIONS["grids"]
            arguments = [_GRIDS, job] if is_grid else ["-m", "sdmc", *job.split(), where]
            yield case, *_run(arguments, tree, folder)[:2]


def report(section: str, trees: dict[str, Path]) -> None:
    """With two trees, the last column is how many times faster the first is."""
    columns = [f"{name}, {unit}" for name in trees for unit in ("s", "GiB")]
    heading("command", "case", *columns, *["speed-up"] * (len(trees) - 1))
    for job, runs in SECTIONS[section].items():
        for found in zip(*(_times(job, runs, tree) for tree in trees.values()), strict=True):
            figures = [figure for _, *pair in found for figure in pair]
            ratios = [other / figures[0] for other in figures[2::2]]
            row(job, found[0][0], *(f"{figure:.2f}" for figure in figures + ratios))
