"""How long a user waits for one test: from an empty cache, from a full one, and warm."""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import sdmc
from benchmarks import baselines
from benchmarks.tables import heading, row
from benchmarks.timing import Contender, race, seconds
from sdmc.affiliation.kernel.nodes import read_nodes

ROWS, OTHER_ROWS = 500, range(400, 701, 27)
_TESTS = {
    "dominance": lambda x, y: sdmc.dominance_test(x, y, paired=True),
    "monotonicity": lambda x, y: sdmc.monotonicity_test(x, y),
    "affiliation": lambda x, y: sdmc.affiliation_test(np.c_[x, y]),
    "independence": lambda x, y: sdmc.independence_test(x, y),
}
_FLAGS = {
    "dominance": "--x x --y y --paired",
    "monotonicity": "--x x --y y",
    "affiliation": "--columns x y",
    "independence": "--x x --w y",
}
_SHELL = (
    "import time, jax, pandas; start = time.perf_counter();"
    "from sdmc.cli.main import main; main(); print(time.perf_counter() - start)"
)


def _columns(rows: int) -> np.ndarray:
    return np.random.default_rng(rows).normal(size=(2, rows))


def _numpy(name: str) -> float:
    rng = np.random.default_rng(0)
    rival = {
        "dominance": partial(baselines.dominance, rng, ROWS, 0.0, 999),
        "monotonicity": partial(baselines.monotonicity, rng, ROWS, 999),
        "affiliation": partial(baselines.jpw, rng.random((ROWS, 2)), *read_nodes(None, 2, 0)),
        "independence": partial(baselines.independence, rng, *_columns(ROWS), 999),
    }[name]
    return race(Contender(rival), rounds=3)[0]


def _python(cache: Path, *arguments: Any) -> str:
    environment = os.environ | {"SDMC_CACHE": str(cache), "JAX_ENABLE_COMPILATION_CACHE": "true"}
    command = [sys.executable, "-W", "ignore", *map(str, arguments)]
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, check=True
    ).stdout


def _from_the_shell(name: str, folder: Path, rows: int) -> float:
    file = folder / f"{rows}.csv"
    np.savetxt(file, _columns(rows).T, "%.6f", ",", header="x,y", comments="")
    return float(_python(folder, "-c", _SHELL, name, file, *_FLAGS[name].split()).split()[-1])


def report() -> None:
    heading(
        *("test", "cold, s", "cached, s", "warm, s", "NumPy, s", "twelve other sizes over cold"),
        *("shell: first, s", "second, s", "second over first"),
    )
    for name in _TESTS:
        with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as two:
            (cold, warm, others), (cached, *_) = (
                json.loads(_python(Path(one), "-m", __name__, name)) for _ in range(2)
            )
            first = _from_the_shell(name, Path(two), ROWS)
            second = np.median([_from_the_shell(name, Path(two), n) for n in (463, 499, 541)])
        times = [f"{time:.3f}" for time in (cold, cached, warm, _numpy(name), others / cold)]
        row(name, *times, f"{first:.2f}", f"{second:.2f}", f"{second / first:.2f}")


if __name__ == "__main__":
    times = [seconds(partial(_TESTS[sys.argv[1]], *_columns(n))) for n in (ROWS, *OTHER_ROWS)]
    warm = min(seconds(partial(_TESTS[sys.argv[1]], *_columns(ROWS))) for _ in range(5))
    print(json.dumps([times[0], warm, sum(times[1:])]))
