"""Time and peak memory of one job, in a process of its own."""

import contextlib
import io
import json
import resource
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import sdmc
from benchmarks import parts, resampling
from benchmarks.timing import ROUNDS, seconds
from sdmc.cli.main import main

_ENOUGH_SECONDS = 25


def _study(replications: int) -> None:
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        main(["experiment=lsw_power", f"replications={replications}", f"out={out}"])


def _groups(noise: np.ndarray) -> None:
    group = np.random.default_rng(1).choice(10, len(noise), p=np.arange(1, 11) / 55)
    sdmc.compare_groups(np.exp(noise + group / 30), group)


def job(name: str, size: int) -> Callable[[], Any]:
    """The dominance data violate the null everywhere, which is the tilt's hardest case."""
    x, y, z, w = np.random.default_rng(0).normal(size=(4, size))
    return {
        "dominance": lambda: sdmc.dominance_test(x, y + 0.2, paired=True),
        "dominance-survey": lambda: sdmc.dominance_test(
            x[::2],
            y[::2] + 0.2,
            paired=False,
            order=2,
            weights=(np.exp(z[::2] / 2), np.exp(w[::2] / 2)),
        ),
        "dominance-clusters": lambda: sdmc.dominance_test(
            x, y + 0.2, paired=True, cluster=np.arange(size) % 5000
        ),
        "dominance-controls": lambda: sdmc.dominance_test(
            *_halves(x + z),
            paired=False,
            controls=_halves(np.c_[z + np.arange(size) / size, w > 0]),
        ),
        "lorenz": lambda: sdmc.lorenz_test(*_halves(np.exp(x)), paired=False),
        "quantiles": lambda: sdmc.quantile_differences(*_halves(np.exp(x)), paired=False),
        "almost": lambda: sdmc.almost_dominance_test(*_halves(x), paired=False),
        "bca-gini": lambda: sdmc.bootstrap(parts.gini, np.exp(x), method="bca"),
        "bca-correlation": lambda: sdmc.bootstrap(parts.correlation, x, x + y, method="bca"),
        "permutation": lambda: resampling.permutation_test(size),
        "wild": lambda: sdmc.resampling_test(
            lambda y, x: x @ y, y, x, null=sdmc.nulls.wild(lambda y, x: 0 * y, np.arange(size) % 50)
        ),
        "lengths": lambda: parts.many_lengths(size),
        "confidence-set": lambda: parts.confidence_set(size),
        "describe": lambda: sdmc.describe(
            np.exp(x),
            np.arange(size) % 9,
            poverty_line=0.6,
            relative=True,
            weights=np.exp(z / 2),
            cluster=np.arange(size) % 6003,
        ),
        "ten groups": lambda: _groups(x),
        "monotonicity": lambda: sdmc.monotonicity_test(x, x + y),
        "jpw": lambda: sdmc.affiliation_test(np.c_[x, y]),
        "jpw-permuted": lambda: sdmc.affiliation_test(np.c_[x, y, z]),
        "scan": lambda: sdmc.affiliation_test(np.c_[x, y], method="scan"),
        "independence": lambda: sdmc.independence_test(np.c_[x, y], np.c_[z, w]),
        "specification": lambda: sdmc.specification_test(
            _linear, x, x + y, bounds=[(0, 3)], n_resamples=99
        ),
        "lsw_power": lambda: _study(size),
    }[name]


def _halves(rows: np.ndarray) -> list[np.ndarray]:
    return np.split(rows, 2)


def _linear(x: Any, y: Any, theta: Any) -> Any:
    return y - theta[0] * x


def measure(name: str, size: int) -> dict[str, float]:
    command = [sys.executable, "-W", "ignore", "-m", __name__, name, str(size)]
    return json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout)


def _peak_gibibytes() -> float:
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30
    # On Linux ru_maxrss would start at the parent's size.
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 2**20


def _warm_seconds(run: Callable[[], Any]) -> float:
    """A short run meets one moment of the machine's load, so it takes the median of several."""
    times = [seconds(run)]
    while len(times) < ROUNDS and sum(times) < _ENOUGH_SECONDS:
        times.append(seconds(run))
    return statistics.median(times)


if __name__ == "__main__":
    run = job(sys.argv[1], int(sys.argv[2]))
    first = seconds(run)
    warm = (
        float("nan")
        if sys.argv[1] in ("lsw_power", "ten groups", "lengths")
        else _warm_seconds(run)
    )
    print(json.dumps({"first": first, "warm": warm, "peak": _peak_gibibytes()}))
