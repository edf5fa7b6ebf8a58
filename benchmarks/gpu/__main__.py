"""Compile the studies and the public tests with XLA's GPU compiler. Nothing runs on a GPU."""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax

from benchmarks.gpu import hlo, public
from benchmarks.gpu.cards import CARDS, Card, devices_of, pretending
from benchmarks.tables import heading, row
from sdmc.cli.catalogue import experiment_files
from sdmc.cli.experiment import read_experiment
from sdmc.cli.settings import composed
from sdmc.compiler.forms import fused_forms
from sdmc.simulation.devices import memory_budget
from sdmc.simulation.jax_engine.program import memory_of
from sdmc.simulation.jax_engine.work import Work, all_work
from sdmc.simulation.study import Study

_FUSED = ("lsw_power", "lsw_size")
# The most MiB that a sample may take. More means that XLA now stores what it used to fuse.
_MOST_MIB = {"lsw_power, n=1024, fused": 2, "independence_perfect, n=1000": 100}

_compilations: list[float] = []


class Built(NamedTuple):
    executables: list[Any]  # those of one card
    samples: int  # in a call
    bytes_needed: int


Builder = Callable[[Card, list[Any]], Built]


def _build_fused(units: list[Study], number: int, card: Card, devices: list[Any]) -> Built:
    with fused_forms(True), pretending(card):  # a trace remembers both
        return _build_study(all_work(*units)[number], card, devices)


def _build_study(work: Work, card: Card, devices: list[Any]) -> Built:
    program = work.fit(devices, card.usable_memory)
    if program.bytes_needed > memory_budget(devices, card.usable_memory):
        raise MemoryError("one replication is over the budget")
    samples = program.size.batch * program.size.block * work.methods[0].cells.shape[1]
    return Built([stage.run for stage in program.executables[-1]], samples, program.bytes_needed)


def _build_test(programs: list[Any], card: Card, devices: list[Any]) -> Built:
    executables = [lower(devices[0]).compile() for lower in programs]
    return Built(executables, 1, max(sum(memory_of(built)) for built in executables))


def builders(name: str, last_only: bool) -> Iterator[tuple[str, Builder]]:
    if name == "tests":
        for label, test in public.TESTS.items():
            yield label, partial(_build_test, public.programs_of(test))
        return
    config = composed(name, [], [])
    if config.exact or config.engine == "python":  # nothing to compile
        return
    cells = read_experiment(config, []).units[0].cells
    if last_only:
        last = {k: v for k, v in cells[-1].items() if not isinstance(v, float)}
        cells = [cell for cell in cells if last.items() <= cell.items()]
    units = read_experiment(config, [], grid=cells).units
    for number, work in enumerate(all_work(*units)):
        fixed = (f"{axis}={value}" for axis, value in work.methods[0].traced.group.fixed.items())
        yield (label := ", ".join([name, *fixed])), partial(_build_study, work)
        if name in _FUSED:
            yield f"{label}, fused", partial(_build_fused, units, number)


def check(label: str, build: Builder, card_name: str, cards: int) -> bool:
    card, before, start = CARDS[card_name], len(_compilations), time.perf_counter()
    try:
        executables, samples, needed = build(card, devices_of(card, cards))
    except Exception as error:
        row(label, card_name, f"FAILED: {str(error).splitlines()[0][:300]}")
        return False
    seconds = time.perf_counter() - start
    counts = [hlo.count(executable.as_text()) for executable in executables]
    kernels, loops, waiting, traffic = map(sum, zip(*counts, strict=True))
    memory = needed / samples / 2**20
    least = 1e6 * traffic / samples / card.bandwidth
    compiled = len(_compilations) - before
    row(
        label,
        card_name,
        compiled,
        f"{seconds:.0f}",
        samples,
        f"{memory:.2f}",
        kernels,
        loops,
        waiting,
        f"{least:.1f}",
    )
    if memory > _MOST_MIB.get(label, memory):
        row(label, card_name, f"FAILED: a sample should take under {_MOST_MIB[label]} MiB")
    return memory <= _MOST_MIB.get(label, memory)


def _note_compilation(event: str, seconds: float, **details: Any) -> None:
    if event.endswith("backend_compile_duration") and "<lambda>" not in details["fun_name"]:
        _compilations.append(seconds)


def main() -> int:
    known = [*experiment_files([]), "tests"]
    parser = argparse.ArgumentParser("scripts/gpu-check", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="EXPERIMENT", help="or `tests` for the public tests (all)")
    add("--card", action="append", choices=list(CARDS), help="may be repeated (all three)")
    add("--cards", type=int, choices=range(1, 9), default=1, metavar="N", help="in the machine (1)")
    add("--last", action="store_true", help="only the last program of each experiment")
    options = parser.parse_args()
    if unknown := set(options.names) - set(known):
        parser.error(f"no experiment {', '.join(unknown)}")
    jax.monitoring.register_event_duration_secs_listener(_note_compilation)

    print(f"JAX {jax.__version__}, compiling for {options.cards} card(s). No GPU runs anything.")
    print("The least time is an estimate from the card's bandwidth, and no measurement.")
    heading(
        *("program", "card", "compilations", "compile, s", "samples a call", "MiB a sample"),
        *("kernels", "loops", "of unknown length", "least µs a sample (estimate)"),
    )
    with jax.enable_x64(True):
        passed = [
            check(label, build, card, options.cards)
            for name in options.names or known
            for label, build in builders(name, options.last)
            for card in options.card or CARDS
        ]
    print(f"\n{sum(passed)} passed, {len(passed) - sum(passed)} failed")
    return int(not all(passed))


sys.exit(main())
