import contextlib
import re
import shutil
import threading

import numpy as np
import pandas as pd
import pytest

from sdmc.cli.catalogue import published_figures
from sdmc.cli.main import main
from sdmc.cli.reproduction import command
from sdmc.cli.reproduction.papers import PAPERS, read_paper
from sdmc.cli.reproduction.sections import manual_page, paper_section
from sdmc.reporting.verdicts import with_verdicts
from tests.helpers import ROOT


@pytest.mark.parametrize("name", PAPERS)
def test_a_papers_page_is_current_and_shows_every_published_number(name):
    paper = read_paper(name)
    page = (ROOT / "experiments" / name / "README.md").read_text(encoding="utf-8")
    assert page == manual_page(paper, ROOT), "scripts/docs --refresh rewrites it"
    published = sum(len(published_figures(experiment)) for experiment in paper.experiments)
    assert len(paper_section(paper, ROOT / "results", ROOT, {}).verdicts) == published
    assert {exhibit.experiment for exhibit in paper.exhibits} - {""} == set(paper.experiments)
    assert page.count("![") == sum(len(e.figures) for e in paper.exhibits + paper.beyond)


def verdicts(ours, theirs, replications, their_replications):
    summary = pd.DataFrame({"n": range(len(ours)), "method": "m", "measure": "reject"})
    summary = summary.assign(
        estimate=ours, se=0.0, replications=replications, failures=0, published=theirs
    )
    published = summary.assign(published_replications=their_replications).to_dict("records")
    return with_verdicts(summary, published).agrees


def test_a_verdict_allows_three_errors_of_the_difference():
    # At a rate of a half, that is .0671 with both errors, and .0474 with ours alone.
    theirs = [0.47, 0.466, 0.01, 0.5, np.nan]
    found = verdicts([0.53, 0.534, 0.0, np.nan, 0.5], theirs, [1000, 1000, 50, 9, 9], 1000)
    assert found.tolist() == [True, False, True, False, pd.NA]
    assert not verdicts([0.53], [0.47], 1000, np.nan)[0]
    rng = np.random.default_rng(0)
    same = verdicts(
        rng.binomial(200, 0.3, 20_000) / 200, rng.binomial(1000, 0.3, 20_000) / 1000, 200, 1000
    )
    assert (~same).mean() == pytest.approx(0.0027, abs=0.0015)


def test_a_failure_is_shown_and_the_others_go_on(tmp_path, monkeypatch, capsys):
    commands = []

    def copy_published(arguments, log, advance):
        commands.append(arguments)
        if log.stem == "lsw_size":
            return "No <b>memory</b> ![x](/etc/passwd)."
        shutil.copytree(ROOT / "results" / log.stem, log.with_suffix(""), dirs_exist_ok=True)
        return ""

    monkeypatch.setattr(command, "_run", copy_published)
    shards = [
        "-m",
        "shards=2",
        "shard=range(2)",
        "hydra/launcher=slurm_gpu",
        "seed=0",
        "device=gpu",
    ]
    assert main(["reproduce", "dominance", "--quick", *shards, "--out", str(tmp_path)]) == 1
    launch, merge = commands[-2:]
    assert (launch[0], launch[3:], merge[2:]) == ("-m", shards[1:], ["seed=0"])
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    for text in (
        "quick run",
        "failed.</strong> No &lt;b&gt;",
        "HILDA",
        'class="differs"',
        "Seed: 0",
    ):
        assert text in page
    assert set(re.findall(r'src="(\w*)', page)) == {"data"}
    assert r"$\times$" in (tmp_path / "dominance.tex").read_text(encoding="utf-8")
    assert "8 of 11 published numbers agree. 1 experiment failed." in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["dominanse"], "Did you mean 'dominance'"),
        (["monotonicity", "replicatons=5"], "replicat"),
        (["out=there"], "--out"),
        (["-m", "seed=1,2"], "shard only"),
    ],
)
def test_a_mistake_is_refused_before_any_work(words, message, tmp_path, capsys):
    assert main(["reproduce", *words, "--out", str(tmp_path / "new")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "new").exists()


def test_experiments_share_a_process_until_one_fails_or_crashes(tmp_path):
    def run(*arguments):
        return command._run(list(arguments), tmp_path / "log", lambda share: None)

    with contextlib.closing(command._commands):
        assert run("--version") == ""
        first = command._commands._process
        assert run("--help") == ""
        assert command._commands._process is first
        assert "no command" in run("nonsense")
        assert run("--version") == ""
        killing = threading.Timer(0.2, command._commands._process.kill)
        killing.start()
        assert "killed by signal 9" in run("experiment=lsw_power", f"out={tmp_path}")
        assert run("--version") == ""
