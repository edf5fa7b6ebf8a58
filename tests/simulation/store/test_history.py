"""A folder that has held several studies."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import pandas as pd
import pytest

import sdmc
from sdmc.cli.main import main

FIXTURE = Path(__file__).with_name("written_by_ae6755d")
CLOSED_OVER = """
import sys, jax, numpy as np, sdmc

for value in (0.0, 5.0):
    table = np.full(1000, value)
    def generate(key):
        look_up = jax.jit(lambda i: jax.numpy.asarray(table)[i])
        return jax.lax.map(look_up, jax.random.randint(key, (3,), 0, 1000))
    def analyse(key, sample):
        return {"m": {"mean": sample.mean()}}
    print(sdmc.simulate(generate, analyse, {}, replications=4, out=sys.argv[1]).summary.estimate[0])
"""


def run(out, n=(5,), seed=0, shift=0.0):
    def generate(key, n):
        return shift + jax.random.normal(key, (n,))

    def analyse(key, sample):
        return {"m": {"mean": sample.mean()}}

    return sdmc.simulate(generate, analyse, {"n": n}, replications=10, seed=seed, out=out)


def listed(folder, capsys):
    capsys.readouterr()
    assert main(["report", str(folder), "--list"]) == 0
    return re.findall(r"^[0-9a-f]{8}", capsys.readouterr().out, re.MULTILINE)


def redrawn(folder, study):
    assert main(["report", str(folder), "--study", study]) == 0
    return pd.read_csv(folder / "studies" / study / "summary.csv")


@pytest.mark.parametrize("hoisted", ["0", "1"])
@pytest.mark.slow
def test_a_changed_table_that_generate_closes_over_is_seen(hoisted, tmp_path):
    environment = os.environ | {"JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS": hoisted}
    command = [sys.executable, "-c", CLOSED_OVER, tmp_path]
    assert subprocess.check_output(command, env=environment, text=True).split() == ["0.0", "5.0"]


@pytest.mark.slow
def test_every_study_can_be_redrawn_and_each_fresh_start_is_explained(tmp_path, capsys, caplog):
    results = [run(tmp_path), run(tmp_path, n=(5, 6))]
    assert not caplog.text
    results.append(run(tmp_path, seed=1))
    assert "the seed was 0 and is now 1" in caplog.text
    results.append(run(tmp_path, seed=1, shift=1.0))
    assert "the DGP's code or a constant" in caplog.text
    latest = (tmp_path / "summary.csv").read_bytes()
    for study, result in zip(listed(tmp_path, capsys), results[::-1], strict=True):
        assert redrawn(tmp_path, study).estimate.tolist() == pytest.approx(result.summary.estimate)
    assert (tmp_path / "summary.csv").read_bytes() == latest
    assert main(["report", str(tmp_path), "--study", "nothing"]) == 2


def test_going_on_to_cells_with_other_methods_is_no_fresh_start(tmp_path, caplog):
    def analyse(key, sample, test):
        return {test: {"value": sample}}

    for tests in (["t"], ["t", "sign"]):
        grid = {"test": tests}
        sdmc.simulate(
            lambda key: jax.random.normal(key), analyse, grid, replications=2, out=tmp_path
        )
    assert not caplog.text


def test_an_upgrade_of_jax_is_named_as_the_cause(tmp_path, caplog):
    run(tmp_path)
    path = tmp_path / "store/study.json"
    stored = json.loads(path.read_text())
    stored["origin"]["versions"]["JAX"] = "0.1"
    path.write_text(json.dumps(stored))
    run(tmp_path, shift=1.0)
    assert f"JAX was 0.1 and is now {jax.__version__}" in caplog.text


@pytest.mark.parametrize("description_lost", [False, True])
def test_a_study_of_format_1_outlives_a_new_one(description_lost, tmp_path, capsys, caplog):
    shutil.copytree(FIXTURE / "store", tmp_path / "store")
    if description_lost:
        (tmp_path / "store/study.json").unlink()
    run(tmp_path)
    assert description_lost or "the grid has other axes" in caplog.text
    _, old = listed(tmp_path, capsys)
    pd.testing.assert_frame_equal(redrawn(tmp_path, old), pd.read_csv(FIXTURE / "summary.csv"))


@pytest.mark.parametrize("release", ["ae6755d", "27a3ec5", "241223f", "a621ca2"])
def test_a_released_store_opens_whole(release, tmp_path):
    fixture = Path(__file__).with_name(f"written_by_{release}")
    shutil.copytree(fixture / "store", tmp_path / "store")
    assert main(["report", str(tmp_path)]) == 0
    pd.testing.assert_frame_equal(*(pd.read_csv(f / "summary.csv") for f in (tmp_path, fixture)))
    if release == "27a3ec5":  # a Python study with errors, over a JAX study of listed cells
        assert len(pd.read_csv(tmp_path / "errors.csv")) == 4
    if study := {"27a3ec5": "ca3b99f8", "241223f": "25dd1046"}.get(release):
        earlier = pd.read_csv(fixture / "earlier_summary.csv")
        pd.testing.assert_frame_equal(redrawn(tmp_path, study), earlier)


def test_a_store_of_format_2_opens(tmp_path):
    """Its two functions were stored apart. Never write this fixture again."""
    shutil.copytree(Path(__file__).with_name("format_2"), tmp_path / "run")
    study = sdmc.load(tmp_path / "run")
    expected = pd.read_csv(Path(__file__).with_name("format_2.csv"))
    pd.testing.assert_frame_equal(study.summary[expected.columns], expected, check_dtype=False)
    assert set(study.summary.method) == {"z", "sign"}
    assert len(study.errors) > 0


def test_a_store_of_format_3_opens(tmp_path):
    """It has a vector, a precision by name, and an axis that one function does not read.

    Never write this fixture again.
    """
    fixture = Path(__file__).with_name("format_3")
    shutil.copytree(fixture / "store", tmp_path / "store")
    summary, expected = sdmc.load(tmp_path).summary, pd.read_csv(fixture / "summary.csv")
    pd.testing.assert_frame_equal(
        summary.astype({"entry": float}), expected, check_dtype=False, check_exact=False
    )
    assert len(list(tmp_path.glob("store/*/*.npz"))) >= 2
