"""The trial's supervision and its record. `.ci/run` runs the trial itself."""

import json
import socket
import sys

from benchmarks.trial.__main__ import SECONDS
from benchmarks.trial.phases import seconds_in
from benchmarks.trial.records import with_records
from benchmarks.trial.steps import STEPS
from benchmarks.trial.supervision import Step, anonymous, run_steps
from tests.helpers import ROOT

FINDS = "import sys; print('{\"answer\": 42}', file=open(sys.argv[1], 'w'), flush=True)"


def test_a_hang_and_a_crash_each_cost_one_step(tmp_path):
    programs = {
        "hang": f"{FINDS}; import time; time.sleep(600)",
        "crash": "import os; os.abort()",
        "error": "import json; json.loads('')",
        "sound": FINDS,
    }
    steps = [Step(name, 1, [sys.executable, "-c", code]) for name, code in programs.items()]
    run_steps(steps, 12, tmp_path, tmp_path / "trial.json")
    text = (tmp_path / "trial.json").read_text()
    hang, crash, error, sound = json.loads(text)["steps"]
    assert (hang["status"], hang["answer"]) == ("timed out", 42)
    assert (crash["status"], error["status"]) == ("failed", "failed")
    assert (sound["status"], sound["answer"]) == ("done", 42)
    assert "JSONDecodeError" in error["messages"][-1]
    assert "decoder.py" in text
    assert "/" not in text


def test_a_record_names_no_folder_and_no_host():
    line = f'File "/home/someone/sdmc/api.py" on {socket.gethostname()}, at 3/4'
    assert anonymous(line) == 'File "api.py" on HOST, at 3/4'


def test_every_step_has_a_function():
    assert SECONDS.keys() <= STEPS.keys()
    assert sum(SECONDS.values()) == 8 * 60


def test_work_in_several_threads_counts_once():
    assert seconds_in([(5, 6), (1, 3), (2, 4), (2.5, 3)]) == 4


def test_the_manual_shows_the_records_of_cards_and_no_others(tmp_path):
    page = (ROOT / "docs/gpu.md").read_text("utf-8")
    assert with_records(page, ROOT / "benchmarks/records") == page
    for name, card in [("a card", True), ("a rehearsal", False)]:
        machine = {"card": card, "cores": 16, "versions": {"sdmc": "0", "jax": "0"}}
        steps = [machine, {"name": "lsw_power", "status": "done", "seconds": 12.5}]
        record = {"device": name, "date": "2000-01-01", "steps": steps}
        (tmp_path / f"{name}.json").write_text(json.dumps(record))
    written = with_records(page, tmp_path)
    assert "| lsw_power | done | 12.5 |" in written
    assert "On a card" in written
    assert "On a rehearsal" not in written
