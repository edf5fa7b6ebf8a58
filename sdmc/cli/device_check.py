"""`sdmc check-device`: run a small study of each family on a device, and on the CPU."""

import json
import platform
import time
from collections.abc import Callable
from importlib.metadata import distributions
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Device

from sdmc import __version__, kernels, nulls
from sdmc.choices import DeviceKind, values_of
from sdmc.cli.arguments import Parser
from sdmc.cli.runtime import configure_process
from sdmc.compiler.forms import gpu_forms
from sdmc.core.draws import seed_key
from sdmc.simulation.devices import describe, device_memory, find_devices, on_cpu
from sdmc.simulation.jax_engine.program import Program
from sdmc.simulation.jax_engine.sizing import CALLS_WORTH_BATCHING
from sdmc.simulation.jax_engine.work import all_work, compute
from sdmc.simulation.study import make_study

_ROWS, _RESAMPLES = 200, 199
_STATISTIC_TOLERANCE = 1e-6
# Bootstraps run in float32, so a resample within rounding of the statistic may change sides.
_PVALUE_TOLERANCE = 1.5 / (1 + _RESAMPLES)


def _affiliation(key: jax.Array, x: jax.Array, y: jax.Array) -> dict[str, Any]:
    data = jax.numpy.column_stack([x, y])
    return {
        method: kernels.affiliation(key, data, method=method, n_resamples=_RESAMPLES)
        for method in ("jpw", "scan")
    }


def _resampling(key: jax.Array, x: jax.Array, y: jax.Array) -> dict[str, Any]:
    wild = nulls.wild(lambda y, x: 0 * y, np.arange(len(y)) // 5)
    return {
        name: kernels.resampling_test(key, jax.numpy.dot, y, x, null=null, n_resamples=_RESAMPLES)
        for name, null in {"wild": wild, "permutation": nulls.permutation()}.items()
    }


def _alone(kernel: Callable[..., Any], **options: Any) -> Callable[..., dict[str, Any]]:
    return lambda key, x, y: {"test": kernel(key, x, y, n_resamples=_RESAMPLES, **options)}


FAMILIES = {
    "dominance": _alone(kernels.dominance, paired=True),
    "monotonicity": _alone(kernels.monotonicity),
    "affiliation": _affiliation,
    "independence": _alone(kernels.independence),
    "resampling": _resampling,
}


def _generate(key: jax.Array, rows: int) -> tuple[jax.Array, jax.Array]:
    """Draw data that slightly violate each family's null, so that the p-values are spread out."""
    x, noise = jax.random.normal(key, (2, rows))
    return x, 0.1 - 0.1 * x + noise


class TimedRun(NamedTuple):
    outcomes: dict[str, np.ndarray]  # for each measure, (replications, methods)
    seconds: float  # of computing
    program: Program


def timed_run(family: str, devices: list[Device], replications: int, rows: int = _ROWS) -> TimedRun:
    def analyse(key: jax.Array, sample: Any) -> dict[str, Any]:
        return FAMILIES[family](key, *sample)

    memory = device_memory(devices)
    with jax.enable_x64(True), jax.default_device(devices[0]):
        (work,) = all_work(make_study(_generate, analyse, {"rows": rows}, replications, 0))
        program, root = work.fit(devices, memory), seed_key(0)
    list(
        compute(
            work.of_first(2 * len(devices) * program.size.batch), program, root, devices, memory
        )
    )
    start = time.perf_counter()
    chunks = list(compute(work, program, root, devices, memory))
    seconds = time.perf_counter() - start
    values = np.concatenate([chunk.values[:, 0] for _, chunk in chunks])
    measures = np.array([column.measure for column in chunks[0][0].columns])
    return TimedRun({name: values[:, measures == name] for name in set(measures)}, seconds, program)


def compare(reference: dict[str, np.ndarray], other: dict[str, np.ndarray]) -> dict[str, Any]:
    """Compare two runs' outcomes. A failed replication is NaN, and counts as a disagreement."""
    gaps = {name: np.abs(other[name] - reference[name]) for name in reference}
    statistics = gaps["statistic"] / np.abs(reference["statistic"]).max(axis=0)
    close = (statistics <= _STATISTIC_TOLERANCE) & (gaps["pvalue"] <= _PVALUE_TOLERANCE)
    return {
        "agrees": bool(close.all()),
        "tests": close.size,
        "agreeing": int(close.sum()),
        "equal_decisions": int((gaps["reject"] == 0).sum()),
        "failures": int(np.isnan(gaps["pvalue"]).sum()),
        "largest_pvalue_gap": float(np.nan_to_num(gaps["pvalue"]).max()),
        "largest_statistic_gap": float(np.nan_to_num(statistics).max()),
    }


def _check(family: str, devices: list[Device]) -> dict[str, Any]:
    # A GPU shows its speed only on many replications, and the CPU needs as many to run in batches.
    replications = 40 if on_cpu(devices) else CALLS_WORTH_BATCHING
    reference = timed_run(family, find_devices("cpu"), replications)
    with gpu_forms(on_cpu(devices)):
        chosen = timed_run(family, devices, replications)
    speed = {"speed_up": reference.seconds / chosen.seconds}
    return compare(reference.outcomes, chosen.outcomes) | speed


def versions_of(devices: list[Device]) -> dict[str, str]:
    found = {d.name: d.version for d in distributions() if str(d.name).lower().startswith("jax")}
    versions = {"sdmc": __version__, "python": platform.python_version()} | dict(
        sorted(found.items())
    )
    driver = " ".join(devices[0].client.platform_version.split())
    return versions if on_cpu(devices) else versions | {"platform": driver}


def check_device(arguments: list[str]) -> int:
    """Return the exit status: 0 if the outcomes agree, else 1."""
    parser = Parser("check-device", "Compare a device's outcomes and speed with the CPU's.")
    parser.add_argument("--device", choices=values_of(DeviceKind), default="auto")
    parser.add_argument("--json", action="store_true", help="print one JSON object and no more")
    options = parser.parse_args(arguments)
    configure_process(only_cpu=options.device == "cpu")
    devices = find_devices(options.device)
    compared = "the GPU's forms, run on this CPU, with the CPU's own"
    record: dict[str, Any] = {
        "device": describe(devices),
        "compared": compared if on_cpu(devices) else "the device with the CPU",
        "versions": versions_of(devices),
        "families": {},
    }

    def say(text: str) -> None:
        if not options.json:
            print(text, flush=True)

    say(f"Device: {record['device']}")
    say(f"Versions: {', '.join(' '.join(pair) for pair in record['versions'].items())}")
    say(f"Comparing {record['compared']}. Most of the wait is compiling.\n")
    say(f"{'Family':14}{'Agree':>12}{'Same decision':>15}{'Largest gap in p':>18}{'Speed-up':>10}")
    for family in FAMILIES:
        row = record["families"][family] = _check(family, devices)
        agree, same = (f"{row[name]} of {row['tests']}" for name in ("agreeing", "equal_decisions"))
        say(
            f"{family:14}{agree:>12}{same:>15}{row['largest_pvalue_gap']:>18.2g}{row['speed_up']:>10.2f}"
        )
    agrees = all(row["agrees"] for row in record["families"].values())
    say("\nThe outcomes agree." if agrees else "\nThe outcomes differ. Use device=cpu for studies.")
    if on_cpu(devices):
        say("No GPU ran, so the speed-up says nothing about one.")
    if options.json:
        print(json.dumps({"agrees": agrees, **record}, indent=2))
    return int(not agrees)
