"""Choose the subcommand, and turn expected errors into messages. Slow imports come late."""

import atexit
import gc
import io
import sys
import warnings
from pkgutil import resolve_name

from sdmc import __version__
from sdmc.cli.arguments import TESTS, parse
from sdmc.cli.catalogue import experiment_files
from sdmc.core.errors import InputError, SdmcWarning, did_you_mean, is_out_of_memory

# Each takes the remaining arguments, and is imported only when it is called.
_COMMANDS = {
    "example": "sdmc.cli.catalogue:print_example",
    "list": "sdmc.cli.catalogue:list_experiments",
    "report": "sdmc.cli.report:report_command",
    "reproduce": "sdmc.cli.reproduction.command:reproduce",
    "check-device": "sdmc.cli.device_check:check_device",
}
USAGE = """\
sdmc: nonparametric tests for econometrics, and the studies that measure them.

Test your own file (text, Excel, Stata, SPSS, SAS, R or Parquet). Each has a --help:
  sdmc dominance    FILE --x COL --y COL (--paired | --independent) [--both]
  sdmc dominance    FILE --value COL --by COL [--groups X Y] [--id COL]
                    [--establish] [--cluster COL] [--strata COL] [--block-length auto]
                    [--controls COL...] [--almost TOLERANCE] [--imputation COL --id COL]
  sdmc dominance    FILE --columns COL COL... --paired
  sdmc lorenz       FILE --value COL --by COL [--groups X Y] [--both]
  sdmc quantiles    FILE --value COL --by COL --groups X Y [--relative]
  sdmc monotonicity FILE --x COL --y COL [--decreasing] [--controls COL...]
  sdmc affiliation  FILE --columns COL COL... [--given COL...]
  sdmc affiliation  FILE --bids COL --auction COL --pair two-bids
  sdmc independence FILE --x COL... --w COL...
  sdmc describe     FILE --value COL [--by COL] [--poverty-line Z [--relative]]
  sdmc moments      FILE --columns COL... [--equalities COL...]
  Each takes --table latex, --csv PATH, --plot PATH and --json.
  sdmc example NAME                  print an example data set as CSV

Rerun the papers (dominance, monotonicity, affiliation, independence), and compare the numbers:
  sdmc reproduce [PAPER...] [--quick] [--out DIR] [OVERRIDE...]

Run a study:
  sdmc list [--config-dir DIR]       the experiments
  sdmc experiment=NAME [replications=N] [seed=S] [out=DIR] [device=auto|cpu|gpu]
       ['grid.n=[256,512]'] [shards=K shard=I] [--config-dir DIR]
  sdmc experiment=NAME --cfg job     every setting that can be overridden
  sdmc experiment=NAME +rivals.mine._target_=MODULE.FUNCTION
                                     set a test of your own beside the paper's
  sdmc report DIR... [--out DIR]     redraw a run's tables and figures, or join several
  sdmc report DIR --list             the studies that it has held; redraw one with --study ID
  sdmc check-device [--device gpu]   compare a GPU's outcomes and speed with the CPU's

For example: sdmc experiment=lsw_power replications=200"""


def main(arguments: list[str] | None = None) -> int:
    """Return the exit status: 0, 2 for bad input, 1 if the system refused, 130 if interrupted."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a name's letters
    if arguments is None:  # the process is ours
        spare_garbage_collection()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", SdmcWarning)
            warnings.showwarning = _show_warning
            return _dispatch(sys.argv[1:] if arguments is None else arguments)
    except InputError as error:
        print(f"sdmc: {error}", file=sys.stderr)
        return 2
    except OSError as error:
        where = f" ({error.filename})" if error.filename else ""
        print(f"sdmc: {error.strerror or error}{where}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\nsdmc: interrupted. A study resumes with the same command.", file=sys.stderr)
        return 130
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        print("sdmc: Memory ran out. Use fewer rows or resamples.", file=sys.stderr)
        return 1


def spare_garbage_collection() -> None:
    """Importing and tracing make millions of lasting objects. Searching them for cycles again and
    again, and once more at the end, would take a tenth of a short run."""
    gc.set_threshold(50_000, 20, 20)
    atexit.register(gc.freeze)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _dispatch(arguments: list[str]) -> int:
    command, *rest = arguments or ["--help"]
    if command in ("-h", "--help", "help", "--version"):
        print(f"sdmc {__version__}" if command == "--version" else USAGE)
        return 0
    if command in TESTS:
        options = parse(command, rest)  # a mistake is reported before the slow imports
        return resolve_name("sdmc.cli.files.file_tests:run_on_file")(command, options) or 0
    if command in _COMMANDS:
        return resolve_name(_COMMANDS[command])(rest) or 0
    if "=" in command or command.startswith(("-", "~")):
        return resolve_name("sdmc.cli.launch:launch")(arguments) or 0
    known = [*TESTS, *_COMMANDS, *(f"experiment={name}" for name in experiment_files([]))]
    hint = did_you_mean(command, known) or did_you_mean(f"experiment={command}", known)
    raise InputError(f"There is no command {command!r}.{hint} `sdmc --help` lists them.")
