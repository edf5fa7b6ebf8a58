"""Time the kernels and some long jobs beside another commit's. Each runs in its own tree."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks import commands, long_jobs
from benchmarks.tables import heading, row

ROUNDS = 21
_HERE = Path(__file__).parents[1]
# It runs in either tree: in place of racing a rival, time our own side once for each line read.
_CHILD = """
import sys
from benchmarks import timing

def when_asked(ours, *rivals, race=timing.race, **options):
    print("ready", flush=True)
    for _ in sys.stdin:
        print(race(ours, rounds=1)[0], flush=True)
    sys.exit()

timing.race = when_asked
from benchmarks import ratios, rivals
rivals.of_independence = lambda *_: [("", int)]  # two at once would spoil the cache of dcor
if sys.argv[1] in ratios.ALL:
    next(ratios.ALL[sys.argv[1]]())
"""


def _ask(child: subprocess.Popen[str]) -> float:
    print(file=child.stdin, flush=True)
    return float(child.stdout.readline())


def _kernels(commit: str, other: str, kernels: list[str]) -> None:
    heading("kernel", "now, ms", f"{commit}, ms", "speed-up", "its quartiles")
    for kernel in kernels:
        command, pipe = [sys.executable, "-W", "ignore", "-c", _CHILD, kernel], subprocess.PIPE
        children = [
            subprocess.Popen(command, cwd=tree, stdin=pipe, stdout=pipe, text=True)
            for tree in (_HERE, other)
        ]
        if [child.stdout.readline() for child in children] != ["ready\n"] * 2:
            for child in children:
                child.communicate()
            row(kernel, "It does not run in both trees.")
            continue
        turns = ((-1) ** number for number in range(ROUNDS))  # so that neither is always first
        rounds = [list(map(_ask, children[::turn]))[::turn] for turn in turns]
        for child in children:
            child.communicate()
        now, then = map(statistics.median, zip(*rounds, strict=True))
        low, middle, high = statistics.quantiles(old / new for new, old in rounds)
        spread = f"{low:.2f} to {high:.2f}"
        row(kernel, f"{1e3 * now:.2f}", f"{1e3 * then:.2f}", f"{middle:.2f}", spread)


def _wait(job: str, tree: str | Path, age: str) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTHONPATH": str(tree), "SDMC_CACHE": cache}
        command = [sys.executable, "-P", "-W", "ignore", long_jobs.__file__, job, age]
        options: Any = {"cwd": tree, "env": environment, "stderr": subprocess.DEVNULL}
        return json.loads(subprocess.check_output(command, **options))


def _long_jobs(commit: str, other: str, jobs: list[str]) -> None:
    """The answer is a test's critical value, or the sum of the groups' p-values."""
    heading("job", "now, s", f"{commit}, s", "speed-up", "peak, GiB", "answer now", "and then")
    for job in jobs:
        turns = range(3 if job.startswith("first") else 1)
        runs = [(_wait(job, _HERE, "new"), _wait(job, other, "old")) for _ in turns]
        now, then = (min(own, key=lambda run: run["seconds"]) for own in zip(*runs, strict=True))
        figures = now["seconds"], then["seconds"], then["seconds"] / now["seconds"], now["peak"]
        row(job, *(f"{figure:.2f}" for figure in figures), now["answer"], then["answer"])


def report(commit: str, kernels: list[str], jobs: list[str], sections: list[str]) -> None:
    with tempfile.TemporaryDirectory() as other:
        archive = subprocess.check_output(["git", "archive", commit], cwd=_HERE)
        subprocess.run(["tar", "-x", "-C", other], input=archive, check=True)
        if kernels:
            _kernels(commit, other, kernels)
        if jobs:
            _long_jobs(commit, other, jobs)
        for section in sections:
            commands.report(section, {"now": _HERE, commit: Path(other)})
