"""Run sdmc's commands in turn in one process, which imports JAX and starts the device only once."""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import sdmc

_DONE = "sdmc: the command is done."


class CommandProcess:
    """It is started when it is first needed, and again after a command has failed."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[str] | None = None
        self.status = 0  # of the latest command; negative if a signal killed it

    def run(self, arguments: list[str]) -> Iterator[str]:
        """Yield the lines that the command prints."""
        # -P keeps out any other sdmc in the current folder.
        is_here = Path(sdmc.__file__).resolve().parents[1] == Path.cwd()
        self._process = process = self._process or subprocess.Popen(
            [sys.executable, *["-P"] * (not is_here), "-u", "-m", f"{__package__}.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        )
        print(json.dumps(arguments), file=process.stdin, flush=True)
        for line in process.stdout or ():
            if line.rstrip().endswith(_DONE):
                self.status = 0
                return
            yield line
        self.status = self.close() or 1

    def close(self) -> int:
        process, self._process = self._process, None
        if process is None:
            return 0
        process.communicate()
        return process.returncode


if __name__ == "__main__":
    from sdmc.cli.main import main, spare_garbage_collection
    from sdmc.cli.runtime import release_memory

    spare_garbage_collection()
    for command in sys.stdin:
        if status := main(json.loads(command)):
            sys.exit(status)  # a failure may have left the device unusable
        release_memory()
        print(_DONE)
