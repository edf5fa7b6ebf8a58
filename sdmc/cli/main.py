"""Choose the subcommand, and turn expected trouble into a message. Heavy imports wait."""

import sys
import warnings
from typing import Any

from sdmc import __version__
from sdmc.core.errors import InputError, SdmcWarning, did_you_mean

USAGE = """\
sdmc: nonparametric tests for econometrics, and the studies that measure them.

Run a study:
  sdmc list [--config-dir DIR]       the experiments
  sdmc experiment=NAME [replications=N] [seed=S] [out=DIR] [device=auto|cpu|gpu]
       ['grid.n=[256,512]'] [shards=K shard=I] [--config-dir DIR]
  sdmc experiment=NAME --cfg job     every setting that can be overridden
  sdmc report DIR                    redraw a run's tables and figures

For example: sdmc experiment=lsw_power replications=200"""

_STUDY_COMMANDS = ("list", "report")


def main(arguments: list[str] | None = None) -> int:
    """Return the exit status: 0, 2 for bad input, 1 if the system refused, 130 if interrupted."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", SdmcWarning)
            warnings.showwarning = _show_warning
            _dispatch(sys.argv[1:] if arguments is None else arguments)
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
    return 0


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _dispatch(arguments: list[str]) -> None:
    command = arguments[0] if arguments else "--help"
    if command in ("-h", "--help", "help"):
        print(USAGE)
    elif command == "--version":
        print(f"sdmc {__version__}")
    elif command == "list":
        from sdmc.cli.catalogue import list_experiments

        list_experiments(arguments[1:])
    elif command == "report":
        from sdmc.cli.report import report_command

        report_command(arguments[1:])
    elif "=" in command or command.startswith(("-", "~")):
        from sdmc.cli.launch import launch

        launch(arguments)
    else:
        from sdmc.cli.catalogue import experiment_files

        known = [*_STUDY_COMMANDS, *(f"experiment={name}" for name in experiment_files([]))]
        hint = did_you_mean(command, known) or did_you_mean(f"experiment={command}", known)
        raise InputError(f"There is no command {command!r}.{hint} `sdmc --help` lists them.")
