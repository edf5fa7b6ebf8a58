"""Time the kernels beside another commit's. Each runs in its own tree, and they take turns."""

import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.tables import heading, row

ROUNDS = 21
# It runs in either tree: in place of racing a rival, time our own side once for each line read.
_CHILD = """
import sys
from benchmarks import ratios, timing

def when_asked(ours, *rivals, **options):
    print("ready", flush=True)
    for _ in sys.stdin:
        print(timing.race(ours, rounds=1)[0], flush=True)
    sys.exit()

ratios.race = when_asked
next(ratios.ALL[sys.argv[1]]())
"""


def _ask(child: subprocess.Popen[str]) -> float:
    print(file=child.stdin, flush=True)
    return float(child.stdout.readline())


def report(commit: str, kernels: list[str]) -> None:
    here = Path(__file__).parents[1]
    with tempfile.TemporaryDirectory() as other:
        archive = subprocess.check_output(["git", "archive", commit], cwd=here)
        subprocess.run(["tar", "-x", "-C", other], input=archive, check=True)
        heading("kernel", "now, ms", f"{commit}, ms", "speed-up", "its quartiles")
        for kernel in kernels:
            command, pipe = [sys.executable, "-W", "ignore", "-c", _CHILD, kernel], subprocess.PIPE
            children = [
                subprocess.Popen(command, cwd=tree, stdin=pipe, stdout=pipe, text=True)
                for tree in (here, other)
            ]
            if [child.stdout.readline() for child in children] != ["ready\n"] * 2:
                sys.exit(f"The benchmark {kernel} does not run in both trees.")
            turns = ((-1) ** number for number in range(ROUNDS))  # so that neither is always first
            rounds = [list(map(_ask, children[::turn]))[::turn] for turn in turns]
            for child in children:
                child.communicate()
            now, then = map(statistics.median, zip(*rounds, strict=True))
            low, middle, high = statistics.quantiles(old / new for new, old in rounds)
            spread = f"{low:.2f} to {high:.2f}"
            row(kernel, f"{1e3 * now:.2f}", f"{1e3 * then:.2f}", f"{middle:.2f}", spread)
