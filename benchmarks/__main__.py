"""Print the benchmarks as Markdown tables."""

import argparse
import os
import platform
from pathlib import Path

import jax

from benchmarks import bounds, commands, commits, long_jobs, python_engine, ratios, scaling, waiting
from benchmarks.tables import heading, row
from sdmc.simulation.devices import describe, find_devices

_SIZES = [1000, 10_000, 100_000]
_SCALED = {
    "scaling": dict.fromkeys(
        [
            "dominance",
            "monotonicity",
            "jpw",
            "jpw-permuted",
            "scan",
            "independence",
            "specification",
        ],
        _SIZES,
    ),
    "million": dict.fromkeys(
        ["dominance", "dominance-survey", "monotonicity", "jpw", "independence"],
        (100_000, 1_000_000),
    ),
    "inequality": dict.fromkeys(
        ["lorenz", "quantiles", "almost", "dominance-controls"], (100_000, 1_000_000)
    ),
    "parts": {
        "bca-gini": [1_000_000],
        "bca-correlation": [1_000_000],
        "confidence-set": [1401],
        "describe": [15_000],
    },
    "resampling": dict.fromkeys(["permutation", "wild"], (1_000_000,)),
    "lengths": {"lengths": [1000]},
    "surveys": {
        "dominance": [1_000_000],
        "dominance-clusters": [1_000_000],
        "ten groups": [50_000],
    },
    "study-memory": {"lsw_power": [100, 1000]},
}
_SECTIONS = [
    *ratios.ALL,
    "waiting",
    "python-engine",
    "bounds",
    *_SCALED,
    *commands.SECTIONS,
    *long_jobs.JOBS,
]


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(_SECTIONS)} (all)")
    parser.add_argument(
        "--against",
        metavar="COMMIT",
        help=f"time kernels, commands, and {', '.join(long_jobs.JOBS)}, beside that commit's",
    )
    options = parser.parse_args()
    sections = options.sections or _SECTIONS
    if unknown := set(sections) - set(_SECTIONS):
        parser.error(f"no section {', '.join(unknown)}")
    if not options.against and set(options.sections) & set(long_jobs.JOBS):
        parser.error(f"{', '.join(long_jobs.JOBS)} need --against")
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # leave room for the children
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    print(f"{describe(find_devices())}, {platform.machine()}, JAX {jax.__version__}")

    whole = [name for name in commands.SECTIONS if name in sections]
    if options.against:
        jobs = [job for name, own in long_jobs.JOBS.items() if name in sections for job in own]
        return commits.report(
            options.against, [n for n in ratios.ALL if n in sections], jobs, whole
        )
    if raced := [name for name in ratios.ALL if name in sections]:
        heading("sdmc", "rival", "compile, s", "sdmc, ms", "rival, ms", "ratio")
    for name in raced:
        for ours, rival, compiling, fast, slow in ratios.ALL[name]():
            row(
                ours,
                rival,
                f"{compiling:.0f}",
                f"{1e3 * fast:.2f}",
                f"{1e3 * slow:.1f}",
                f"{slow / fast:.3g}",
            )
    for name in whole:
        commands.report(name, {"now": Path(__file__).parents[1]})
    if "waiting" in sections:
        waiting.report()
    if "python-engine" in sections:
        python_engine.report()
    if "bounds" in sections:
        heading("kernel", "bound", "least time, ms")
        for kernel, bound, least in bounds.floors():
            row(kernel, bound, f"{1e3 * least:.2f}")
    for section in [name for name in _SCALED if name in sections]:
        heading(section, "size", "first call, s", "warm, s", "growth", "peak, GiB")
        for name, sizes in _SCALED[section].items():
            before = float("nan")
            for size in sizes:
                first, warm, peak = scaling.measure(name, size).values()
                row(
                    name,
                    f"{size:,}",
                    f"{first:.1f}",
                    f"{warm:.3f}",
                    f"{warm / before:.1f}",
                    f"{peak:.2f}",
                )
                before = warm


main()
