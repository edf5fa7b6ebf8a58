"""Measure sdmc on this machine's GPU, and write a record. Without one, rehearse on the CPU."""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.trial.supervision import Step, run_steps

# The most valuable come first. The numbers are each step's seconds in a trial of eight minutes.
SECONDS = {
    "machine": 15,
    "lsw_power, empty cache": 100,
    "lsw_power, cached": 25,
    "lsw_power, fused, empty cache": 50,
    "lsw_power, fused, cached": 15,
    "lsw_power, no autotuning, empty cache": 45,
    "monotonicity": 35,
    "affiliation": 35,
    "independence": 35,
    "resampling": 15,
    "lsw_power on the host": 25,
    "dense formula": 15,
    "dominance_test, empty cache": 20,
    "dominance_test, cached": 10,
    "separable_bootstrap": 40,
}


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.trial", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("trial.json"), help="(trial.json)")
    parser.add_argument("--minutes", type=float, default=8, help="the most that it takes (8)")
    options = parser.parse_args()
    if not options.minutes > 0:
        parser.error("--minutes must be positive")
    command = [sys.executable, "-m", "benchmarks.trial.steps"]
    steps = [Step(name, share, [*command, name]) for name, share in SECONDS.items()]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        record = run_steps(steps, 60 * options.minutes, Path(folder), options.out)
    print(f"The record is in {options.out}.")
    return int(any(step["status"] != "done" for step in record["steps"]))


if __name__ == "__main__":
    sys.exit(main())
