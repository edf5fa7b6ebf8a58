"""Run each step in a process of its own, so that a crash or a hang costs that step alone.

This process never imports JAX, which would hold some of the card.
"""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[2]
STARTED = "SDMC_STEP_STARTED"  # tells a step when its process was started, so that imports count
_RESERVE = 0.02  # the share of the time that is kept for stopping a step and cleaning up
_FOLDERS = re.compile(r"(?<![\w.])(?:[A-Za-z]:\\|~?/)(?:[^\s/\\'\"]+[/\\])+")


class Step(NamedTuple):
    name: str
    share: float  # of the time, relative to the other steps
    command: list[str]  # it gets one more argument: a file for its findings, as lines of JSON


def run_steps(steps: list[Step], seconds: float, folder: Path, out: Path) -> dict[str, Any]:
    """Write the record to ``out`` after each step. Time that a step leaves goes to the next."""
    entries = [{"name": step.name, "status": "skipped", "seconds": 0} for step in steps]
    record = {"device": "unknown", "date": str(datetime.now(UTC).date()), "steps": entries}
    deadline, whole = time.monotonic(), sum(step.share for step in steps)
    _write(record, out)
    for number, step in enumerate(steps):
        deadline += (1 - _RESERVE) * seconds * step.share / whole
        if (limit := deadline - time.monotonic()) > 0:
            entries[number] = entry = _run(step, limit, folder / f"{number}.jsonl")
            record["device"] = entry.pop("device", record["device"])
            print(f"{step.name}: {entry['status']} after {entry['seconds']} s", flush=True)
            _write(record, out)
    return record


def _run(step: Step, limit: float, findings: Path) -> dict[str, Any]:
    log, began = findings.with_suffix(".log"), time.monotonic()
    findings.touch()
    with log.open("wb") as file:
        command, env = [*step.command, str(findings)], os.environ | {STARTED: str(time.time())}
        process = subprocess.Popen(
            command, cwd=ROOT, env=env, stdout=file, stderr=file, process_group=0
        )
        try:
            status = "failed" if process.wait(limit) else "done"
        except subprocess.TimeoutExpired:
            status = "timed out"
        finally:
            # A process that hangs in the driver may never end, so it is not waited for.
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    entry = {"name": step.name, "status": status, "seconds": round(time.monotonic() - began, 1)}
    for line in findings.read_text().split("\n")[:-1]:  # the last is empty, or was cut off
        entry |= json.loads(line)
    printed = log.read_text(errors="replace").splitlines()
    if status == "done":
        printed = [line for line in printed if re.search("Warning|could not|ran out", line)]
    else:
        entry["exit_status"] = process.returncode
    return entry | ({"messages": list(map(anonymous, printed[-20:]))} if printed else {})


def anonymous(line: str) -> str:
    """Cut each path down to its file's name, and take out the host's name."""
    host = re.escape(socket.gethostname())
    return re.sub(rf"\b{host}\b", "HOST", _FOLDERS.sub("", line))[:300]


def _write(record: dict[str, Any], out: Path) -> None:
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(json.dumps(record, indent=2) + "\n")
