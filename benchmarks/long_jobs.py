"""Time one long job. It uses only public names, so it also runs on an earlier commit's sdmc.

Its arguments are the job's name, and "new" to take the options that earlier commits lack.
"""

import contextlib
import io
import json
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import sdmc

LARGE = ("dominance", "monotonicity", "independence")
JOBS = {
    "signs": [f"million {name}" for name in LARGE],
    "groups": ["nine regions", "nine regions in unequal strata"],
    "precision": ["lsw_power", "lsw_size"],
    "first-call": [f"first {name}" for name in (*LARGE, "affiliation")],
}


def _test(name: str, rows: int, options: dict[str, Any]) -> Callable[[], Any]:
    """The null holds with equality, so that the critical values can be compared."""
    x, y, z, w = np.random.default_rng(0).normal(size=(4, rows))
    return {
        "dominance": partial(sdmc.dominance_test, x, y, paired=True, **options),
        "monotonicity": partial(sdmc.monotonicity_test, x, y, **options),
        "independence": partial(sdmc.independence_test, np.c_[x, y], np.c_[z, w], **options),
        "affiliation": partial(sdmc.affiliation_test, np.c_[x, y]),
    }[name]


def _regions(stratified: bool) -> Callable[[], Any]:
    rng = np.random.default_rng(0)
    cluster, (noise, heavy) = rng.integers(6000, size=15_000), rng.normal(size=(2, 15_000))
    design = {"weights": np.exp(heavy / 3), "cluster": cluster}
    design |= {"strata": cluster % 180} if stratified else {}
    return partial(sdmc.compare_groups, np.exp(noise + cluster % 9 / 30), cluster % 9, **design)


def _study(name: str, new: bool) -> None:
    from sdmc.cli.main import main

    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        main([f"experiment={name}", f"out={out}", *["precision=0.005"] * new])


def measure(job: str, new: bool) -> dict[str, Any]:
    kind, _, name = job.partition(" ")
    if kind == "million":
        run = _test(name, 10**6, {"resampling": "signs"} if new else {})
    elif kind == "first":
        run = _test(name, 500, {})
    else:
        run = _regions("strata" in job) if kind == "nine" else partial(_study, job, new)
    if kind in ("million", "nine"):  # these are timed warm
        run()
    start = time.perf_counter()
    result = run()
    seconds = time.perf_counter() - start
    answer = f"{getattr(result, 'critical_value', np.nan):.4g}"
    if kind == "nine":
        answer = f"{result.table.pvalue.sum():.4f}"
    # On Linux ru_maxrss would start at the parent's size.
    status = Path("/proc/self/status")
    peak = int(status.read_text().partition("VmHWM:")[2].split()[0]) if status.exists() else np.nan
    return {"seconds": seconds, "answer": answer, "peak": peak / 2**20}


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], sys.argv[2] == "new")))
