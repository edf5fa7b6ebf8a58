"""Run the papers' experiments in turn. One that fails or crashes costs only itself."""

import re
import sys
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from sdmc.cli.arguments import Parser
from sdmc.cli.reproduction.papers import PAPERS, Effort, read_paper
from sdmc.cli.reproduction.worker import CommandProcess
from sdmc.cli.settings import composed
from sdmc.cli.sweeps import parsed
from sdmc.core.errors import InputError, did_you_mean

_STARTING = 10  # seconds that an experiment takes to load and compile, roughly
_PLACEMENT = ("shard", "shards", "hydra")  # overrides that only say where the work is done
_OURS = ("experiment", "out", "name", "replay")
_commands = CommandProcess()


def reproduce(arguments: list[str]) -> int:
    parser = Parser("reproduce", "Rerun papers, and write a page that compares the numbers.")
    parser.add_argument(
        "words",
        nargs="*",
        metavar="PAPER|OVERRIDE",
        help=f"any of {', '.join(PAPERS)} (all), and settings such as device=gpu or seed=1",
    )
    parser.add_argument("--quick", action="store_true", help="take few replications")
    parser.add_argument("--out", type=Path, metavar="DIR", help="(outputs/reproduction)")
    parser.add_argument("-m", "--multirun", action="store_true", help="launch shards, then merge")
    options = parser.parse_intermixed_args(arguments)
    overrides = [word for word in options.words if "=" in word or word.startswith("~")]
    names = [word for word in options.words if word not in overrides]
    for name in set(names) - set(PAPERS):
        hint = did_you_mean(name, PAPERS)
        raise InputError(f"There is no paper {name!r}.{hint} They are {', '.join(PAPERS)}.")
    papers = list(map(read_paper, dict.fromkeys(names) or PAPERS))
    efforts = {name: effort for paper in papers for name, effort in paper.experiments.items()}
    settings = _settings(overrides, options.multirun, list(efforts))
    out = (options.out or Path("outputs/reproduction")).expanduser().resolve()
    out.mkdir(parents=True, exist_ok=True)

    if options.quick:
        print("This is a quick run, with few replications. Its numbers are rough.", flush=True)
    merging = [word for word in settings if word != "device=gpu"]  # a login node has no card
    rounds = [["-m", *overrides], merging] if options.multirun else [overrides]
    with closing(_commands):
        failures = _run_all(efforts, out, rounds, options.quick)
    if not options.multirun and any(word.startswith("shard=") for word in overrides):
        print("This shard is stored. When all are, run the command without shards for the page.")
        return int(bool(failures))

    from sdmc.cli.reproduction.page import write_page

    verdicts = write_page(papers, out, failures, options.quick, settings)
    for paper, verdict in zip(papers, verdicts, strict=True):
        print(f"{paper.authors}: {verdict}")
    print(f"Open {out / 'index.html'}")
    return int(bool(failures))


def _settings(overrides: list[str], is_sweep: bool, experiments: list[str]) -> list[str]:
    """Check the overrides before any wait, and return those that the merging run needs."""
    settings = []
    for word in overrides:
        key = re.split(r"[=./]", word.lstrip("+~"))[0]
        if key in _OURS:
            raise InputError(f"reproduce takes no {key}=. Name papers, and give --out DIR.")
        settings += [word] * (key not in _PLACEMENT)
    if is_sweep and any(override.is_sweep_override() for override in parsed(settings)):
        raise InputError("With reproduce, -m sweeps over shard only. Run each other value apart.")
    refusals = []
    for name in experiments:  # a setting such as method.order suits some of them only
        try:
            composed(name, settings, [])
            break
        except InputError as error:
            refusals.append(error)
    else:
        raise refusals[0]
    return settings


def _run_all(
    efforts: dict[str, Effort], out: Path, rounds: list[list[str]], quick: bool
) -> dict[str, str]:
    """Return why each experiment failed, for those that did."""
    expected = {name: _STARTING + effort.seconds * (not quick) for name, effort in efforts.items()}
    failures, layout = (
        {},
        "{desc}{percentage:3.0f}%|{bar}| {elapsed} so far, about {remaining} left",
    )
    interval = 0.2 if sys.stderr.isatty() else 30
    with tqdm(
        total=sum(expected.values()),
        bar_format=layout,
        smoothing=0,
        mininterval=interval,
        miniters=0,
    ) as bar:
        for number, (name, effort) in enumerate(efforts.items(), start=1):
            bar.set_description(f"{name} ({number} of {len(efforts)})")
            start, log = bar.n, out / f"{name}.log"

            def advance(share: float, start: float = start, size: float = expected[name]) -> None:
                bar.update(max(0, start + share * size - bar.n))

            # Quotes keep Hydra from reading a comma or a bracket in the path.
            folder = str(out / name).replace("'", "\\'")
            command = [f"experiment={name}", f"out='{folder}'", *effort.quick * quick]
            log.write_bytes(b"")
            for overrides in rounds:
                flags = [word for word in overrides if word == "-m"]
                cause = _run([*flags, *command, *overrides[len(flags) :]], log, advance)
                if cause:
                    failures[name] = cause
                    bar.write(f"{name} failed: {cause}", sys.stderr)
                    break
            if b"Compiling" in log.read_bytes() and not cause:
                advance(1)
            else:  # it took no time, which says nothing of the rest
                bar.total = max(bar.total - (start + expected[name] - bar.n), 1e-9)
        bar.n = bar.total
    return failures


def _run(arguments: list[str], log: Path, advance: Callable[[float], None]) -> str:
    """Run one command, following its progress bar. Return why it failed, or nothing."""
    last = ""
    with log.open("a", encoding="utf-8", buffering=1) as file:
        for line in _commands.run(arguments):
            file.write(line)
            if done := re.search(r"(\d+)%\|", line):
                advance(int(done[1]) / 100)
            else:
                last = line.strip() or last
    if _commands.status < 0:
        return f"It was killed by signal {-_commands.status}, as happens when memory runs out."
    return (last.removeprefix("sdmc: ") or "It gave no reason.") if _commands.status else ""
